"""`rfq resume`."""

from typing import Annotated

import typer

from rfq_quoter.cli.operating import (
    AssetId,
    DeskName,
    Key,
    Reason,
    Url,
    describe_halt,
    say,
    say_json,
)
from rfq_quoter.cli.options import AsJson
from rfq_quoter.client import Client
from rfq_quoter.client.clients import DEFAULT_URL
from rfq_solver.errors import InputError

app = typer.Typer()


@app.command("resume")
def resume(
    desk: DeskName = None,
    asset: AssetId = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Every desk, even those that were halted by name.")
    ] = False,
    reason: Reason = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Lift a halt. With no flag it lifts the halt of every desk, and no other.

    Exits 1 if a desk that it was asked to resume stays halted.
    """
    named = desk is not None or asset is not None
    if everything and named:
        raise InputError("--all cannot go with --desk or --asset")
    with Client(url, api_key=key) as client:
        halts = client.resume(
            desk, asset=asset, reason=reason, keep_desk_halts=not (named or everything)
        )
    spared = not named and any(halt.asset is None for halt in halts)
    if as_json:
        say_json({"halts": halts})
    else:
        say("These halts stay in force:" if halts else "Resumed.")
        for halt in halts:
            say(f"  {describe_halt(halt)}")
        if spared:
            say("To resume a desk that was halted by name, give --desk or --all.")
    if spared:
        raise typer.Exit(1)
