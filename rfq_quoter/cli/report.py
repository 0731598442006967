"""`rfq report`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rfq_quoter import Desk, InputError
from rfq_quoter.cli import options
from rfq_quoter.cli.progress import with_progress
from rfq_research.presentation.saving import check_targets, save
from rfq_research.presentation.stages import Report, part_of
from rfq_research.presentation.terminal import print_json, print_warnings
from rfq_research.report.plan import Choices, policy_names
from rfq_research.report.study import study_desk
from rfq_solver.desk.flows import takes_rfqs
from rfq_solver.files.packaged import desk_from_argument
from rfq_solver.quoting.inputs import unknown

app = typer.Typer()

_MOST_ASSETS = 50
_SHARE_BEFORE_DRAWING = 0.8
_OWN_TITLE = b"<title>Quoting model of "
_HEAD_BYTES = 1_000


@app.command("report")
def report_desk(
    desk_file: options.DeskArgument,
    out: Annotated[
        Path, typer.Option(metavar="FILE.html", help="The page to write.", show_default=False)
    ],
    assets: Annotated[
        list[str] | None,
        typer.Option(
            "--asset", metavar="ID", help="An asset to chart. Repeatable. Default: three."
        ),
    ] = None,
    policies: options.Policies = None,
    days: options.Days = None,
    paths: options.Paths = None,
    seed: options.Seed = 0,
    eta_paths: options.EtaPaths = None,
    threads: options.Threads = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace --out even if it is not an earlier report.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Draw a desk's quotes, value and simulated earnings on one HTML page.

    The policies are myopic, none and riccati unless you name others.
    """
    replace = force or _is_replaceable(out)
    check_targets({"--out": out}, {"DESK": desk_file}, force=replace)
    desk = desk_from_argument(desk_file)
    charted = _checked_assets(desk, assets or [])
    names = policy_names(policies or ["myopic", "none", "riccati"])
    choices = Choices(names, days, paths, seed, eta_paths)

    def work(report: Report) -> tuple[str, dict[str, Any]]:
        from rfq_research.report.page import render_report

        study = study_desk(desk, choices, part_of(report, 0, _SHARE_BEFORE_DRAWING), threads)
        report(_SHARE_BEFORE_DRAWING, "drawing")
        page = render_report(study, charted)
        report(1.0, "drawn")
        return page, study.facts

    with options.errors_name_flags():
        choices.check(desk)
        page, facts = with_progress(work)
    save({out: page}, force=replace)
    if as_json:
        print_json({"out": str(out), **facts})
    else:
        print(f"Wrote the report of {desk.name} to {out}")
    print_warnings(facts["warnings"])


def _is_replaceable(out: Path) -> bool:
    """An earlier report can be made again, and an empty file holds nothing to lose."""
    with suppress(OSError):
        if out.is_file():
            with out.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            return not head or _OWN_TITLE in head
    return False


def _checked_assets(desk: Desk, wanted: list[str]) -> list[str]:
    known = [asset.id for asset in desk.assets]
    for asset in wanted:
        if asset not in known:
            raise unknown("--asset", "asset", asset, known)
        if not takes_rfqs(desk, known.index(asset)):
            raise InputError(f"--asset: {asset!r} is a hedge instrument, with no quotes to chart")
    if len(set(wanted)) > _MOST_ASSETS:
        raise InputError(f"--asset: one page charts at most {_MOST_ASSETS} assets")
    return list(dict.fromkeys(wanted))
