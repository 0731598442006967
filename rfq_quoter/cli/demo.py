"""`rfq demo`."""

import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from rfq_quoter.cli import options
from rfq_research.presentation.figures import figure, percent
from rfq_research.presentation.terminal import print_json, table
from rfq_solver.errors import InputError, RfqQuoterError

app = typer.Typer()

Url = Annotated[str, typer.Option("--url", envvar="RFQ_DEMO_URL", help="The running service.")]
Key = Annotated[
    str | None,
    typer.Option("--key", envvar="RFQ_DEMO_KEY", help="The secret of a quote+read or admin key."),
]
Desks = Annotated[
    list[str] | None,
    typer.Option("--desk", metavar="NAME", help="Repeat it for several. Default: every desk."),
]
Seconds = Annotated[float, typer.Option(help="Stop after this long. Ctrl-C stops sooner.")]
Rfqs = Annotated[int | None, typer.Option(metavar="N", help="Stop after this many RFQs.")]
Rate = Annotated[float, typer.Option(help="RFQs a second, shared among the desks.")]
FillScale = Annotated[
    float,
    typer.Option(help="Multiplies the clients' chance of trading. Try 0.5 for the drift warning."),
]
Outcomes = Annotated[bool, typer.Option(help="Report to the service whether each quote traded.")]

_HEADINGS = ("desk", "days", "quoted", "declined", "traded", "hit ratio", "predicted", "spread")


@app.command("demo")
def demo(
    url: Url = "http://127.0.0.1:8000",
    key: Key = None,
    desks: Desks = None,
    seconds: Seconds = 120,
    rfqs: Rfqs = None,
    rate: Rate = 50,
    fill_scale: FillScale = 1,
    outcomes: Outcomes = True,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Play simulated clients against a running service, to see its dashboard live.

    Their RFQs go in the journal and their outcomes in the hit ratio: keep it from production.
    """
    from rfq_quoter.client import Client
    from rfq_quoter.demo.book import DemoBook
    from rfq_quoter.demo.play import Play, find_desks

    _require_positive(seconds=seconds, rfqs=rfqs, rate=rate, fill_scale=fill_scale)
    try:
        client = Client(url, api_key=key or None)
    except InputError as error:
        raise InputError(f"--{str(error).removeprefix('api_')}") from None
    with client:
        books = [
            DemoBook(desk, seed=seed + index, fill_scale=fill_scale, reports_outcomes=outcomes)
            for index, desk in enumerate(find_desks(client, desks or [], _say))
        ]
        _say(f"Playing for up to {seconds:g} s. Watch it at {url.rstrip('/')}/dashboard")
        _say("These simulated RFQs go in the service's journal, as request_id rfq-demo-N.")
        play = Play(client, books, _say)
        with suppress(KeyboardInterrupt):
            play.run(seconds=seconds, rate=rate, most_rfqs=rfqs, seed=seed)
    tallies = [book.facts() for book in books]
    if as_json:
        print_json({"rfqs": play.sent, "errors": dict(play.errors), "desks": tallies})
    else:
        print(table([_HEADINGS, *map(_row, tallies)]))
    if play.errors:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in play.errors.items())
        raise RfqQuoterError(f"some calls failed: {kinds}")


def _require_positive(**flags: float | None) -> None:
    for name, value in flags.items():
        if value is not None and not 0 < value < sys.maxsize:
            raise InputError(f"--{name.replace('_', '-')}: must be a finite number above 0")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _row(tally: dict[str, Any]) -> tuple[str, ...]:
    counts = (tally["quoted"], sum(tally["declined"].values()), tally["traded"])
    return (
        tally["desk"],
        f"{tally['days']:,.1f}",
        *(f"{count:,}" for count in counts),
        percent(tally["hit_ratio"]),
        percent(tally["predicted_hit_ratio"]),
        figure(tally["spread_earned"]),
    )
