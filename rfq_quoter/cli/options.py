"""The arguments that the offline commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rfq_solver.errors import InputError, RequestError

PACKAGED_DESKS = "hedged-fx, lopsided-2, lumpy-12, paper-2, paper-2-one-factor, paper-30"

DeskArgument = Annotated[
    Path,
    typer.Argument(
        metavar="DESK",
        help=f"A desk file, or a packaged desk: {PACKAGED_DESKS}.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Threads = Annotated[
    int | None,
    typer.Option(metavar="N", help="Results do not depend on it. Default: one for each core."),
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="NAME",
        help="myopic, none, riccati or monte_carlo. For several, repeat it or use commas.",
    ),
]
Days = Annotated[
    float | None,
    typer.Option(
        "--days",
        metavar="DAYS",
        help="The length of a path. Default: the desk's horizon, or else up to 20.",
    ),
]
Paths = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Default: 2,000, or fewer where they are costly, as with monte_carlo."
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same RFQs.")]
EtaPaths = Annotated[
    int | None,
    typer.Option(metavar="N", help="The inner paths of each monte_carlo quote. Default: 16."),
]

_FLAGS = ("policy", "days", "paths", "seed", "eta_paths", "threads")


@contextmanager
def errors_name_flags() -> Iterator[None]:
    """The library names its arguments; the user typed flags."""
    try:
        yield
    except RequestError as error:
        field = "policy" if error.field == "adjustment" else error.field
        if field not in _FLAGS:
            raise
        raise InputError(f"--{field.replace('_', '-')}: {error.message}") from None
