"""`rfq worker`."""

from contextlib import closing, suppress

import typer

from rfq_quoter.cli.serve import require_unix
from rfq_service.settings import Settings
from rfq_service.settings.flags import WORKER_SETTINGS, with_settings
from rfq_solver.errors import InputError

app = typer.Typer()


@app.command("worker")
@with_settings(*WORKER_SETTINGS)
def worker(settings: Settings) -> None:
    """Solve desks for the service on --redis-url. Run as many as you like."""
    require_unix("worker")

    from rfq_service.store.connection import embedded_socket_path
    from rfq_service.store.errors import StoreRefusedError, StoreUnavailableError
    from rfq_service.store.store import Store
    from rfq_service.telemetry.logs import configure_logging
    from rfq_service.worker.process import run_worker

    if settings.redis_url is None and not embedded_socket_path(settings.data_dir).exists():
        raise InputError("give --redis-url, or the --data-dir of an `rfq serve` that is running")
    # A Redis that is only away is waited for.
    with closing(Store(settings)) as store, suppress(StoreUnavailableError):
        try:
            store.check()
        except StoreRefusedError as error:
            raise InputError(f"--redis-url: {error}") from None
    configure_logging(settings.log_level, settings.log_format)
    run_worker(settings)
