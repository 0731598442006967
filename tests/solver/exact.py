"""The full problem on the inventory's lattice, solved plainly. It shares no code with the product.

For logistic curves and listed sizes that are whole multiples of `lot` (one for all assets, or one
each), with no factors and no interpolation.
"""

import itertools

import numpy as np
from scipy import integrate, sparse, special
from scipy.sparse.linalg import splu


def best_quote(fill, cost):
    """delta and its fill probability, above the default floor."""
    alpha, beta = fill["alpha"], fill["beta"]
    delta = cost + (1 + special.wrightomega(-1 - alpha - beta * cost)) / beta
    delta = np.maximum(delta, (np.log(1 / 99) - alpha) / beta)
    return delta, special.expit(-alpha - beta * delta)


class ExactDesk:
    def __init__(self, desk, lot):
        self.desk = desk
        self.lot = lot = np.ones(len(desk["assets"])) * lot
        assets, risk = desk["assets"], desk["risk"]
        self.ids = [asset["id"] for asset in assets]
        volatilities = np.array([asset["volatility"] for asset in assets])
        covariance = np.array(risk.get("correlation", [[1]])) * np.outer(volatilities, volatilities)
        spans = np.minimum(
            np.sqrt(risk["limit"] * np.diag(np.linalg.inv(covariance))),
            [asset.get("max_position", np.inf) for asset in assets],
        )
        ranges = [range(-most, most + 1) for most in (spans / lot + 1e-9).astype(int)]
        lots = np.array(list(itertools.product(*ranges)))
        risks = np.einsum("ni,ij,nj->n", lots * lot, covariance, lots * lot)
        self.lots, self.risks = (array[risks <= risk["limit"]] for array in (lots, risks))
        self.places = {tuple(state): place for place, state in enumerate(self.lots.tolist())}
        drift = self.lots * lot @ [asset.get("drift", 0) for asset in assets]
        self.reward = drift - self._penalty(risk["aversion"], risk.get("penalty"))
        self.channels = list(self._channels())
        self.reward_per_day = self.margin_per_day = None
        self.values = self._in_time() if "horizon" in desk else self._stationary()

    def _penalty(self, aversion, kind):
        return aversion * (np.sqrt(self.risks) if kind == "sqrt" else self.risks / 2)

    def _flow(self, asset, side):
        own = self.desk["assets"][asset]
        return {**self.desk.get("flow", {}), **own.get("flow", {}), **own.get(side, {})}

    def _targets(self, asset, side, size):
        moved = self.lots.copy()
        moved[:, asset] += round(size / self.lot[asset]) * (1 if side == "bid" else -1)
        return np.array([self.places.get(tuple(state), -1) for state in moved.tolist()])

    def _channels(self):
        for asset, side in itertools.product(range(len(self.ids)), ("bid", "ask")):
            flow = self._flow(asset, side)
            tiers = (self.desk.get("tiers") or {None: {"share": 1}}).items()
            sizes = zip(flow["sizes"]["values"], flow["sizes"]["probabilities"], strict=True)
            for (size, chance), (name, tier) in itertools.product(sizes, tiers):
                if size <= self.desk["assets"][asset].get("max_size", np.inf):
                    targets = self._targets(asset, side, size)
                    sources = np.flatnonzero(targets >= 0)
                    rate, fill = (
                        flow["rate"] * chance * tier["share"],
                        tier.get("fill", flow["fill"]),
                    )
                    yield sources, targets[sources], size, rate, fill, (self.ids[asset], side, name)

    def _chain(self, quotes):
        """The generator and the margin of a policy: a delta and a chance for each channel."""
        count, moves = len(self.lots), []
        margin = np.zeros(count)
        for (sources, targets, size, rate, *_), (delta, chance) in zip(
            self.channels, quotes, strict=True
        ):
            margin[sources] += rate * chance * delta * size
            moves += [(rate * chance, sources, targets), (-rate * chance, sources, sources)]
        rates, rows, columns = map(np.concatenate, zip(*moves, strict=True))
        return sparse.csc_array((rates, (rows, columns)), (count, count)), margin

    def _best_quotes(self, values):
        return [
            best_quote(fill, (values[sources] - values[targets]) / size)
            for sources, targets, size, _, fill, _ in self.channels
        ]

    def _long_run(self, generator):
        """Turns a reward into the values and its long-run mean.

        The book is made flat once in a very long time, so that one which is never left counts too.
        """
        flat = self.places[(0,) * len(self.ids)]
        leak = 1e-9 * sum(channel[3] for channel in self.channels)
        factored = splu(sparse.csc_array(leak * sparse.eye_array(len(self.lots)) - generator))
        per_unit = factored.solve(np.ones(len(self.lots)))

        def solved(reward):
            mean = factored.solve(reward)[flat] / per_unit[flat]
            values = factored.solve(reward - mean)
            return values - values[flat], mean

        return solved

    def _stationary(self):
        values, last = np.zeros(len(self.lots)), -np.inf
        for _ in range(80):
            generator, margin = self._chain(self._best_quotes(values))
            solved = self._long_run(generator)
            solution, self.reward_per_day = solved(self.reward + margin)
            self.margin_per_day = solved(margin)[1]
            settled = np.abs(solution - values).max() < 1e-8 * np.abs(solution).max()
            if settled and self.reward_per_day - last < 1e-7 * abs(self.margin_per_day):
                return lambda t: solution
            values, last = solution, self.reward_per_day
        raise AssertionError("the exact solver did not converge")

    def reward_of(self, model):
        """The long-run reward a day of the model's own quotes and declines."""
        books = [
            model.book(dict(zip(self.ids, row, strict=True)))
            for row in (self.lots * self.lot).tolist()
        ]
        quotes = []
        for sources, _, size, _, _, (asset, side, tier) in self.channels:
            made = [books[state].quote(asset, side, size, tier=tier) for state in sources]
            figures = [(quote.delta or 0, quote.fill_probability or 0) for quote in made]
            quotes.append(np.reshape(figures, (-1, 2)).T)
        generator, margin = self._chain(quotes)
        return self._long_run(generator)(self.reward + margin)[1]

    def _in_time(self):
        def rate_of_change(_, values):
            change = self.reward.copy()
            for sources, targets, size, rate, fill, _ in self.channels:
                cost = (values[sources] - values[targets]) / size
                delta, chance = best_quote(fill, cost)
                change[sources] += rate * size * chance * (delta - cost)
            return change

        horizon = self.desk["horizon"]
        end = -self._penalty(horizon.get("terminal_aversion", 0), horizon.get("terminal_penalty"))
        path = integrate.solve_ivp(
            rate_of_change, (0, horizon["days"]), end, rtol=1e-8, atol=1e-6, dense_output=True
        )
        return lambda t: path.sol(horizon["days"] - t)

    def cases(self, within, t=0.0, most=40):
        """RFQs and their exact delta, from books whose risk is at most `within`."""
        values, states = self.values(t), np.flatnonzero(self.risks <= within)
        states = states[:: max(len(states) // most, 1)]
        for asset, side in itertools.product(range(len(self.ids)), ("bid", "ask")):
            flow = self._flow(asset, side)
            tiers = (self.desk.get("tiers") or {None: {}}).items()
            for size, (name, tier) in itertools.product(flow["sizes"]["values"], tiers):
                targets = self._targets(asset, side, size)
                too_large = size > self.desk["assets"][asset].get("max_size", np.inf)
                for state in states:
                    cost = (values[state] - values[targets[state]]) / size
                    delta = best_quote(tier.get("fill", flow["fill"]), cost)[0]
                    book = dict(zip(self.ids, (self.lots[state] * self.lot).tolist(), strict=True))
                    rfq = {"asset": self.ids[asset], "side": side, "size": size, "tier": name}
                    declined = too_large or targets[state] < 0
                    yield {**rfq, "inventory": book, "t": t}, None if declined else float(delta)

    def errors(self, model, within, t=0.0, **options):
        """The model's delta less the exact one. Both must decline the same RFQs."""
        found = []
        for rfq, exact in self.cases(within, t):
            delta = model.quote(**rfq, **options).delta
            assert (delta is None) == (exact is None), rfq
            if exact is not None:
                found.append(delta - exact)
        return np.abs(found)
