"""What the commands that operate a running service share. They need nothing but the client."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Annotated

import typer
from pydantic_core import to_jsonable_python

from rfq_quoter.client import Change, Client, Halt, Job

CHANGES_SHOWN = 20

Url = Annotated[str, typer.Option("--url", envvar="RFQ_URL", help="The running service.")]
Key = Annotated[
    str | None,
    typer.Option(
        "--key",
        envvar="RFQ_KEY",
        help="An API key's secret. Prefer the variable: other users can read a command line.",
    ),
]
DeskName = Annotated[str | None, typer.Option("--desk", metavar="NAME", help="Only this desk.")]
AssetId = Annotated[str | None, typer.Option("--asset", metavar="ID", help="Only this asset.")]
Reason = Annotated[str | None, typer.Option("--reason", help="For the audit trail.")]
Timeout = Annotated[float, typer.Option(min=0, help="How long to wait for the solve.")]


def say(line: str) -> None:
    """A name or a reason must not steer the terminal."""
    print("".join(each if each.isprintable() else ascii(each)[1:-1] for each in line))


def say_json(document: object) -> None:
    print(json.dumps(to_jsonable_python(document)))


def describe_halt(halt: Halt) -> str:
    what = f"desk {halt.desk}" if halt.desk else "every desk, and any new one,"
    what = f"{halt.asset} on {what}" if halt.asset else what
    why = f": {halt.reason}" if halt.reason else ""
    return f"{what} is halted by {halt.actor} since {halt.since:%Y-%m-%d %H:%M:%S %Z}{why}"


def say_changes(changes: Sequence[Change]) -> None:
    for change in changes[:CHANGES_SHOWN]:
        say(f"  {change.key}: {_value(change.before)} -> {_value(change.after)}")
    if len(changes) > CHANGES_SHOWN:
        say(f"  and {len(changes) - CHANGES_SHOWN} more (--json lists them)")


def follow_change(
    client: Client, send: Callable[[], list[Job]], timeout_seconds: float, *, as_json: bool
) -> None:
    """Send a change to one desk, wait for its solve, and say what came of it."""
    versions = {each.name: each.version for each in client.health().desks}
    (job,) = send()
    job = client.wait_for_job(job.job_id, timeout_seconds=timeout_seconds)
    changes: list[Change] = []
    if (before := versions.get(job.desk)) and job.model_version:
        changes = client.diff(job.model_version, against=before)
    if as_json:
        say_json({"job": job, "changes": changes})
    else:
        if job.status == "succeeded":
            say(f"Desk {job.desk} quotes from {job.model_version}.")
            for note in re.split("; (?=held back: )", job.note) if job.note else ():
                say(f"  {note}")
        else:
            say(f"Desk {job.desk}: {job.status}: {job.error or job.note}")
        say_changes(changes)
        if job.status == "held":
            say(f"If that is meant, put it live with: rfq rollback {job.model_version}")
    if job.status != "succeeded":
        raise typer.Exit(1)


def _value(value: object) -> str:
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
