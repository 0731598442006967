"""A desk's state: what should be solved, what is live, and what is halted.

Any two copies of it merge to the same result in any order, because each part is a value with a
rank and the higher rank wins. So when Redis restarts empty, or a failover loses writes, replicas
write back what they remember and nothing newer is undone.
"""

from datetime import datetime
from typing import TypeVar

from pydantic import Field

from rfq_service.store.records import (
    Halt,
    JobStatus,
    ModelRecord,
    Record,
    StoredJob,
    Trigger,
    moment,
)

# Stands for the whole desk among the halts. No asset has an empty id.
WHOLE_DESK = ""
# Names the state that holds the halt of every desk, and nothing else. No desk has an empty name.
ALL_DESKS = ""
OLD_FILE = (
    "a server was started with an earlier version of its file, which was not applied: "
    "give it the current file, or go back with `rfq push`"
)


class Ranked(Record):
    stamp: int

    def rank(self) -> tuple[int, ...]:
        return (self.stamp,)


class Request(Ranked):
    """The newest request to solve. Its stamp is its job's ticket."""

    job_id: str
    fingerprint: str
    spec_stamp: int
    trigger: Trigger
    actor: str

    def job(self, desk: str) -> StoredJob:
        return StoredJob(
            desk=desk,
            ticket=self.stamp,
            requested_at=moment(self.stamp),
            **self.model_dump(exclude={"stamp"}),
        )


class Outcome(Ranked):
    """How the job with this stamp for a ticket ended."""

    status: JobStatus
    message: str | None = None


class Live(Ranked):
    """The version pointer."""

    model: ModelRecord
    # When a person last chose what is live, by changing the desk or by activating a model.
    intent: int
    # The highest ticket ever live. A rollback does not lower it, so late results stay late.
    ticket: int
    fresh_at: datetime
    # Serves on a replica that starts while `model` is unreadable.
    fallback: ModelRecord | None = None
    # An activation chooses the model's spec too, as the one to edit next.
    brings_spec: bool = False

    @property
    def pinned(self) -> bool:
        return self.model.ticket < self.ticket

    def rank(self) -> tuple[int, ...]:
        return (self.intent, self.ticket, self.stamp)


class Switch(Ranked):
    """A halt, or the resume that ended it, which is kept so that a merge cannot revive it."""

    halted: bool
    actor: str
    reason: str | None = None
    everywhere: bool = False

    def rank(self) -> tuple[int, ...]:
        return (self.stamp, self.halted)


class FileMark(Ranked):
    """The desk file that `rfq serve` was last started with."""

    fingerprint: str
    is_example: bool = False
    # The fingerprints of the files before it, and when a server was last started with one of them.
    earlier: tuple[str, ...] = ()
    refused_at: int = 0


R = TypeVar("R", bound=Ranked)


def _higher(ours: R | None, theirs: R | None) -> R | None:
    if ours is None or theirs is None or ours == theirs:
        return ours or theirs
    return max(ours, theirs, key=lambda part: (part.rank(), part.encode()))


class DeskState(Record):
    name: str
    request: Request | None = None
    outcome: Outcome | None = None
    live: Live | None = None
    switches: dict[str, Switch] = Field(default_factory=dict)
    file: FileMark | None = None
    # Stamps of the last scheduled time that fired, and of the desk's last removal.
    slot: int = 0
    removed: int = 0

    @property
    def exists(self) -> bool:
        return self.request is not None

    @property
    def version(self) -> str | None:
        return self.live.model.version if self.live else None

    @property
    def pending(self) -> Request | None:
        """The newest request, unless its job has ended."""
        ended = self.outcome.stamp if self.outcome else 0
        return self.request if self.request and self.request.stamp > ended else None

    @property
    def revision(self) -> int:
        parts = (self.request, self.live, self.file, *self.switches.values())
        return max([self.removed, *(part.stamp for part in parts if part)])

    def next_stamp(self, now: int) -> int:
        """Later than all before it, even if the clock has gone back."""
        return max(now, self.revision + 1)

    def halts(self) -> list[Halt]:
        return [
            Halt(
                desk=self.name,
                asset=scope or None,
                actor=switch.actor,
                reason=switch.reason,
                since=moment(switch.stamp),
                everywhere=switch.everywhere,
            )
            for scope, switch in sorted(self.switches.items())
            if switch.halted
        ]

    def under(self, all_desks: "DeskState") -> "DeskState":
        """This desk, once it follows the last halt or resume of every desk. Its own halt stays."""
        general, own = all_desks.switches.get(WHOLE_DESK), self.switches.get(WHOLE_DESK)
        if general is None or not self.exists:
            return self
        follows = own.everywhere and not general.halted if own and own.halted else general.halted
        return self.with_parts(switches={WHOLE_DESK: general}) if follows else self

    def merge(self, other: "DeskState | None") -> "DeskState":
        if other is None or other == self:
            return self
        switches = {
            scope: _higher(self.switches.get(scope), other.switches.get(scope))
            for scope in self.switches | other.switches
        }
        removed = max(self.removed, other.removed)

        def survivor(ours: R | None, theirs: R | None) -> R | None:
            return _higher(*(p if p and p.stamp > removed else None for p in (ours, theirs)))

        return self.but(
            request=survivor(self.request, other.request),
            outcome=survivor(self.outcome, other.outcome),
            live=survivor(self.live, other.live),
            file=survivor(self.file, other.file),
            switches=switches,
            slot=max(self.slot, other.slot),
            removed=removed,
        )

    def with_parts(self, **parts: object) -> "DeskState":
        """This state with each given part taken in, where it outranks what is there."""
        return self.merge(DeskState.model_validate({"name": self.name, **parts}))
