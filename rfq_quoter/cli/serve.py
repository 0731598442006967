"""`rfq serve`."""

from pathlib import Path
from typing import Annotated

import typer

from rfq_service.settings import Settings
from rfq_service.settings.flags import ALL_SETTINGS, with_settings

app = typer.Typer()

Desks = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="DESK",
        help="Desk files, or names of packaged desks. Each is solved if new or changed.",
    ),
]


@app.command("serve")
@with_settings(*ALL_SETTINGS)
def serve(settings: Settings, desks: Desks = None) -> None:
    """Serve quotes over HTTP. Without --redis-url, also run the embedded store and a worker."""
    from rfq_service.supervisor.serve import serve as run
    from rfq_service.telemetry.logs import configure_logging

    configure_logging(settings.log_level, settings.log_format)
    run(settings, desks or [])
