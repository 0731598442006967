"""`rfq halt`."""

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

app = typer.Typer()


@app.command("halt")
def halt(
    desk: DeskName = None,
    asset: AssetId = None,
    reason: Reason = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Stop quoting on a running service: every desk, one desk, or one asset."""
    with Client(url, api_key=key) as client:
        halts = client.halt(desk, asset=asset, reason=reason)
    if as_json:
        say_json({"halts": halts})
        return
    for line in list(map(describe_halt, halts)) or ["There is no desk yet. Any new one is halted."]:
        say(line)
