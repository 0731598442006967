"""`rfq push`."""

from typing import Annotated

import typer

from rfq_quoter.cli.operating import (
    Key,
    Url,
    say,
    say_changes,
    say_json,
)
from rfq_quoter.cli.options import AsJson, DeskArgument
from rfq_quoter.client import Change, Client
from rfq_quoter.client.clients import DEFAULT_URL

app = typer.Typer()


@app.command("push")
def push(
    desk: DeskArgument,
    timeout_seconds: Annotated[
        float, typer.Option(min=0, help="How long to wait for the solve.")
    ] = 1800,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Send a desk file to a running service, and wait. Exits 1 unless its model goes live."""
    from rfq_solver.files.packaged import desk_from_argument

    spec = desk_from_argument(desk)
    changes: list[Change] = []
    with Client(url, api_key=key) as client:
        before = next(
            (each.version for each in client.health().desks if each.name == spec.name), None
        )
        (job,) = client.recompute(spec=spec)
        job = client.wait_for_job(job.job_id, timeout_seconds=timeout_seconds)
        if before and job.model_version:
            changes = client.diff(job.model_version, against=before)
    if as_json:
        say_json({"job": job, "changes": changes})
    else:
        if job.status == "succeeded":
            say(f"Desk {job.desk} quotes from {job.model_version}. {job.note or ''}".rstrip())
        else:
            say(f"Desk {job.desk}: {job.status}: {job.error or job.note}")
        say_changes(changes)
        if job.status == "held":
            say(f"If that is meant, put it live with: rfq rollback {job.model_version}")
    if job.status != "succeeded":
        raise typer.Exit(1)
