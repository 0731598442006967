"""`rfq rollback`."""

from contextlib import suppress
from itertools import dropwhile
from typing import Annotated

import typer

from rfq_quoter.cli.operating import (
    DeskName,
    Key,
    Reason,
    Url,
    say,
    say_changes,
    say_json,
)
from rfq_quoter.cli.options import AsJson
from rfq_quoter.client import Change, Client, ClientError, ModelInfo
from rfq_quoter.client.clients import DEFAULT_URL
from rfq_solver.errors import InputError

app = typer.Typer()


@app.command("rollback")
def rollback(
    version: Annotated[
        str | None,
        typer.Argument(
            help="Any stored model, even a held one. Default: the last with other figures."
        ),
    ] = None,
    desk: DeskName = None,
    reason: Reason = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Put an earlier model of a running service live, and keep it there."""
    with Client(url, api_key=key) as client:
        models = client.models(desk)
        if version is None:
            version = _previous(models).version
        elif version not in (model.version for model in models):
            raise InputError(f"{f'desk {desk!r} has' if desk else 'there is'} no model {version!r}")
        model = client.activate(version, reason=reason)
        left = next((m.version for m in models if (m.desk, m.status) == (model.desk, "live")), None)
        changes: list[Change] = []
        with suppress(ClientError):  # The model that was left may be unreadable.
            changes = client.diff(version, against=left)
    if as_json:
        say_json({"model": model, "changes": changes})
    else:
        say(f"Desk {model.desk} quotes from {version}{', pinned' if model.pinned else ''}.")
        say_changes(changes)


def _previous(models: list[ModelInfo]) -> ModelInfo:
    """A schedule solves one spec again and again, so the model just before may be no better."""
    desks = sorted({model.desk for model in models})
    if len(desks) > 1:
        raise InputError(f"give --desk, as there are several: {', '.join(map(repr, desks))}")
    from_live = list(dropwhile(lambda model: model.status != "live", models))
    retired = [model for model in from_live if model.status == "retired"]
    if not retired:
        raise InputError("there is no earlier model to roll back to")
    return next((each for each in retired if _figures(each) != _figures(from_live[0])), retired[0])


def _figures(model: ModelInfo) -> str | None:
    return model.figures_fingerprint or model.fingerprint
