"""`rfq serve`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from rfq_service.settings import Settings
from rfq_service.settings.flags import ALL_SETTINGS, with_settings
from rfq_solver.errors import RfqQuoterError

app = typer.Typer()

Desks = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="DESK",
        help="Desk files, or names of packaged desks. Each is solved if new or changed.",
    ),
]


def require_unix(command: str) -> None:
    """Call it before importing the service's processes, which lock files and signal each other."""
    if find_spec("fcntl") is None:
        raise RfqQuoterError(
            f"`rfq {command}` needs Linux or another Unix. On Windows, run it in WSL 2 or in "
            "Docker. The client, the library and the offline commands work here."
        )


@app.command("serve")
@with_settings(*ALL_SETTINGS)
def serve(settings: Settings, desks: Desks = None) -> None:
    """Serve quotes over HTTP. Without --redis-url, also run the embedded store and a worker."""
    require_unix("serve")

    from rfq_service.supervisor.serve import serve as run
    from rfq_service.telemetry.logs import configure_logging

    configure_logging(settings.log_level, settings.log_format)
    run(settings, desks or [])
