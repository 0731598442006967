"""Finds a service's desks, and sends their clients' RFQs at a steady average rate."""

import itertools
import random
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from rfq_quoter import Desk, parse_desk
from rfq_quoter.client import Client, ClientError, NoAnswerError, ServiceError
from rfq_quoter.demo.book import DemoBook
from rfq_solver.errors import InputError, RfqQuoterError

Say = Callable[[str], None]

# A service's first start compiles the solver.
MODEL_WAIT_SECONDS = 180.0
REPORT_SECONDS = 5.0
_POLL_SECONDS = 0.5
# After a stall the lost RFQs are dropped, not sent in a burst.
_MOST_LAG_SECONDS = 0.5


def find_desks(client: Client, names: list[str], say: Say) -> list[Desk]:
    """The desks named, or else all that have a model, once there is one."""
    try:
        live = _await_models(client, names, say)
        return [parse_desk(client.spec(name)) for name in live]
    except NoAnswerError as error:
        raise RfqQuoterError(f"{error}. Start `rfq serve` first, or give its --url.") from None
    except ServiceError as error:
        _refuse_bad_key(error)
        raise


def _await_models(client: Client, names: list[str], say: Say) -> list[str]:
    deadline = time.monotonic() + MODEL_WAIT_SECONDS
    for attempt in itertools.count():
        health = client.health()
        versions = {desk.name: desk.version for desk in health.desks}
        for name in names:
            if name not in versions:
                known = ", ".join(map(repr, versions)) or "none"
                raise InputError(f"--desk: there is no desk {name!r}; the desks are: {known}")
        live = [name for name in dict.fromkeys(names) or versions if versions[name]]
        if health.ready and live and set(live) >= set(names):
            return live
        if time.monotonic() > deadline:
            break
        if not attempt:
            say(f"Waiting for a model: {'; '.join(health.problems)}")
        time.sleep(_POLL_SECONDS)
    raise RfqQuoterError(f"the service has no model to quote from: {'; '.join(health.problems)}")


def _refuse_bad_key(error: ServiceError) -> None:
    if error.code in ("unauthorized", "forbidden"):
        raise InputError(
            f"--key: the demo needs a quote+read or admin key. {error.detail}"
        ) from None


@dataclass
class Play:
    """A failed call is counted and the play goes on, so that a restart can be watched."""

    client: Client
    books: list[DemoBook]
    say: Say
    sent: int = 0
    errors: Counter[str] = field(default_factory=Counter)

    def run(self, *, seconds: float, rate: float, most_rfqs: int | None, seed: int) -> None:
        gaps = random.Random(seed)
        started = due = reported = time.monotonic()
        for book in itertools.islice(itertools.cycle(self.books), most_rfqs):
            now = time.monotonic()
            if max(due, now) - started >= seconds:
                break
            time.sleep(max(0.0, due - now))
            due = max(due, now - _MOST_LAG_SECONDS) + gaps.expovariate(rate)
            self._send(book)
            if now - reported >= REPORT_SECONDS:
                reported = now
                self.say(f"{now - started:4.0f} s  {self._tally()}")

    def _send(self, book: DemoBook) -> None:
        self.sent += 1
        try:
            book.play_one(self.client, self.sent)
        except ClientError as error:
            kind = "no_answer"
            if isinstance(error, ServiceError):
                _refuse_bad_key(error)
                kind = error.code or f"http_{error.status}"
            if kind not in self.errors:
                self.say(f"warning: {error}")
            self.errors[kind] += 1

    def _tally(self) -> str:
        traded = sum(book.traded for book in self.books)
        declined = sum(book.declined.total() for book in self.books)
        failed = self.errors.total()
        return f"{self.sent:,} RFQs: {traded:,} traded, {declined:,} declined, {failed:,} failed"
