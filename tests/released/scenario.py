"""What a release is made to do, so that its data directory holds some of everything."""

import tomllib

ADMIN_KEY, READ_KEY = "released-admin-secret-0123456789", "released-read-secret-0123456789"
ENVIRONMENT = {
    "RFQ_API_KEYS": f"operator:admin:{ADMIN_KEY},viewer:read:{READ_KEY}",
    "RFQ_JOURNAL_MAX_DAYS": "3650",
    # So that a busy machine runs every path of an η quote.
    "RFQ_ETA_BUDGET_MS": "10000",
}
LISTINGS = (
    *("/desks", "/models", "/jobs", "/audit"),
    *("/spec?desk=credit", "/spec?desk=timed", "/assets?desk=credit", "/assets?desk=timed"),
)

DESKS = {
    "credit": """\
name = "credit"

[risk]
aversion = 8e-6
limit = 2.4e9
factors = 2
correlation = [[1.0, 0.8, 0.3], [0.8, 1.0, 0.4], [0.3, 0.4, 1.0]]

[flow]
rate = 30
fill = { curve = "logistic", alpha = 0.7, beta = 30 }
sizes = { values = [250000, 750000], probabilities = [0.7, 0.3] }

[tiers]
funds = { share = 0.7 }
banks = { share = 0.3, fill = { curve = "logistic", alpha = 1.2, beta = 45 } }

[solver]
points = 25

[[assets]]
id = "ALFA"
mid = 100
volatility = 1.2
multiplier = 0.01
tick = 0.001
drift = 0.01
max_size = 5e6
ask = { rate = 20 }

[[assets]]
id = "BRAVO 4¼% 2029"
mid = 98.5
volatility = 0.6
multiplier = 0.01
max_position = 3e6
flow = { sizes = { distribution = "gamma", shape = 4, rate = 1e-5 } }

[[assets]]
id = "CHARLIE"
mid = 51
volatility = 0.4
multiplier = 0.02
tick = 0.005
drift = -0.005
bid = { fill = { curve = "johnson_su", alpha = 0.4, beta = 1.6, mu = 0.0, scale = 0.08 } }
""",
    "timed": """\
name = "timed"

[risk]
aversion = 8e-7
limit = 2.4e10
factors = 1
covariance = [[1.44, 0.6], [0.6, 0.36]]

[horizon]
days = 2
terminal_aversion = 1e-6

[flow]
rate = 20
fill = { curve = "exponential", k = 25 }
sizes = { values = [6250, 12500], probabilities = [0.6, 0.4] }

[solver]
points = 41

[[assets]]
id = "X"
mid = 100

[[assets]]
id = "Y"
mid = 80
""",
}

_BRAVO = "BRAVO 4¼% 2029"
_CREDIT = {"desk": "credit", "inventory": {"ALFA": 1e6, _BRAVO: -2.8e6, "CHARLIE": 4e5}}
_TIMED = {"desk": "timed", "inventory": {"X": 30000, "Y": -20000}, "t": 1.25, "asset": "X"}
_ETA = {"adjustment": "monte_carlo", "monte_carlo": {"paths": 64, "seed": 7}}
RFQ = _CREDIT | {"asset": "ALFA", "side": "bid", "size": 500000, "mid": 100.25}
_BATCH = [
    {"asset": "ALFA", "side": "sell", "size": 250000, "mid": 100, "adjustment": "none"},
    {"asset": "ALFA", "side": "ask", "size": 6e6, "mid": 100},
    {"asset": _BRAVO, "side": "ask", "size": 500000, "mid": 98.4},
    {"asset": _BRAVO, "side": "bid", "size": 1e5, "tier": "funds", "request_id": "=row-4"},
    {"asset": "CHARLIE", "side": "bid", "size": 3e5, "mid": 51},
    {"asset": "ALFA", "side": "bid", "size": 5e6, "mid": 100},
]
REQUESTS = (
    ("/quote", RFQ | {"request_id": "rfq-1"}),
    ("/quote", RFQ | {"side": "buy", "tier": "banks"}),
    ("/quote", RFQ | _ETA),
    ("/quote/two-way", _CREDIT | {"asset": _BRAVO, "size": 150000, "mid": 98.6}),
    ("/quote/batch", _CREDIT | {"rfqs": _BATCH}),
    ("/quote/two-way", _TIMED | {"size": 10000, "mid": 99.5}),
    ("/quote", _TIMED | _ETA | {"side": "ask", "size": 6250, "mid": 99.5}),
)


def quotes_in(answer):
    if "quotes" in answer:
        return answer["quotes"]
    return [answer] if "status" in answer else [answer["bid"], answer["ask"]]


def ask_all(server):
    return [
        {"path": path, "body": body, "answer": server.post(path, body)} for path, body in REQUESTS
    ]


def play(server):
    """Returns what the service said, for a later release to be held to."""

    def solve(name, expected, aversion_times=1.0, mid_times=1.0):
        spec = tomllib.loads(DESKS[name])
        spec["risk"]["aversion"] *= aversion_times
        spec["assets"][0]["mid"] *= mid_times
        [queued] = server.post("/recompute", {"spec": spec})["jobs"]
        job = server.await_job(queued["job_id"])
        assert job["status"] == expected, job
        return job["model_version"]

    first = solve("credit", "succeeded")
    solve("timed", "succeeded")
    earlier = ask_all(server)
    solve("credit", "succeeded", aversion_times=1.5)
    solve("timed", "succeeded", aversion_times=1.5)
    earlier += ask_all(server)
    solve("timed", "held", mid_times=100)
    server.post(f"/models/{first}/activate", {"reason": "bad volatility feed"})
    server.post("/halt", {"desk": "credit", "asset": "ALFA"})
    server.post("/resume", {"desk": "credit", "asset": "ALFA", "reason": "false alarm"})
    server.post("/halt", {"desk": "credit", "asset": "CHARLIE", "reason": "rating news"})
    server.post("/halt", {"desk": "timed", "reason": "end of day"})
    last = ask_all(server)
    quotes = [quote for each in earlier + last for quote in quotes_in(each["answer"])]
    priced = [quote["quote_id"] for quote in quotes if quote["status"] == "quoted"]
    outcomes = {quote_id: place % 3 == 0 for place, quote_id in enumerate(priced[::2])}
    for quote_id, traded in outcomes.items():
        server.post(f"/quotes/{quote_id}/outcome", {"traded": traded})
    listings = {path: server.http.get(path).raise_for_status().json() for path in LISTINGS}
    return {"earlier": earlier, "last": last, "outcomes": outcomes, "listings": listings}
