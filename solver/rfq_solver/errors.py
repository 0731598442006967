"""Every error that the library raises on purpose."""

from collections.abc import Iterable
from typing import NamedTuple


class RfqQuoterError(Exception):
    """A failure whose message is written for the user."""


class InputError(RfqQuoterError, ValueError):
    """The user's input is at fault, and the message says how to mend it."""


class Problem(NamedTuple):
    """One fault in an input: `field` is a path such as `assets[2].volatility`."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class DeskError(InputError):
    """A desk that cannot be used. `source` names its file, if it came from one."""

    def __init__(self, problems: Iterable[Problem], source: str | None = None) -> None:
        self.problems = tuple(problems)
        self.source = source
        prefix = f"{source}: " if source else ""
        super().__init__("\n".join(f"{prefix}{problem}" for problem in self.problems))


class RequestError(InputError):
    """A malformed RFQ, or a bad argument to a simulation."""

    def __init__(self, field: str, message: str) -> None:
        self.field = field
        self.message = message
        super().__init__(f"{field}: {message}")


class SolveError(RfqQuoterError):
    """The solver did not converge. No model comes of such a solve."""


class ModelFormatError(RfqQuoterError):
    """A stored model is corrupt, truncated, or of a later format."""
