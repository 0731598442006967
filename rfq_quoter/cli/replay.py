"""`rfq replay`."""

import json
from contextlib import closing
from typing import Annotated

import typer

from rfq_service.settings import Settings
from rfq_service.settings.flags import STORE_SETTINGS, with_settings

app = typer.Typer()


@app.command("replay")
@with_settings(*STORE_SETTINGS)
def replay_quote(
    settings: Settings,
    quote_id: Annotated[str, typer.Argument(help="From a quote's answer, or from an export.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Work out a journaled RFQ, list or hedge again, and explain it. Exits 1 if they differ."""
    from rfq_service.control import Control
    from rfq_service.journal.explain import explain
    from rfq_service.journal.reading import look_up, open_journal
    from rfq_service.journal.replay import replay

    with open_journal(settings) as stream, closing(Control(settings)) as control:
        entry = look_up(stream, quote_id)
        model = control.load_model(entry.quote["model_version"])
    result = replay(entry, model)
    print(json.dumps(result.to_dict()) if as_json else explain(result))
    if not result.matches:
        raise typer.Exit(1)
