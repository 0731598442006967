"""`rfq status`."""

import typer

from rfq_quoter.cli.operating import (
    Key,
    Url,
    describe_halt,
    say,
    say_json,
)
from rfq_quoter.cli.options import AsJson
from rfq_quoter.client import Client
from rfq_quoter.client.clients import DEFAULT_URL

app = typer.Typer()


@app.command("status")
def status(url: Url = DEFAULT_URL, key: Key = None, as_json: AsJson = False) -> None:
    """Show whether each desk of a running service quotes. Exits 1 unless all is well."""
    with Client(url, api_key=key) as client:
        health = client.health()
    if as_json:
        say_json(health)
    else:
        say(f"The service is {health.status}.")
        if health.halt_all:
            say(describe_halt(health.halt_all))
        for desk in health.desks:
            state = "quoting" if desk.can_quote else f"not quoting ({desk.reason})"
            if desk.version:
                state += f", model {desk.version}, {desk.age_seconds or 0:,.0f} s old"
            if desk.data_age_seconds is not None:
                state += f", on data {desk.data_age_seconds:,.0f} s old"
            say(f"{desk.name}: {state}{', pinned by a rollback' if desk.pinned else ''}")
            for halt in desk.halts:
                say(f"  {describe_halt(halt)}")
            for why in desk.held_back:
                say(f"  held back: {why}")
        for problem in health.problems:
            say(f"problem: {problem}")
    if health.status != "ok":
        raise typer.Exit(1)
