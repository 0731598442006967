"""`rfq simulate`."""

from typing import Any

import typer

from rfq_quoter.files.packaged import desk_from_argument
from rfq_quoter.service.cli import options
from rfq_quoter.service.cli.progress import with_progress
from rfq_quoter.service.presentation.terminal import print_json, print_warnings, table
from rfq_quoter.service.report.plan import Choices, policy_names
from rfq_quoter.service.report.policies import describe_run, difference_rows, policy_rows
from rfq_quoter.service.report.study import study_desk

app = typer.Typer()


@app.command("simulate")
def simulate_desk(
    desk_file: options.DeskArgument,
    policies: options.Policies = None,
    days: options.Days = None,
    paths: options.Paths = None,
    seed: options.Seed = 0,
    eta_paths: options.EtaPaths = None,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what quoting policies earn and risk on a desk's own flow.

    The policy is riccati unless you name others. Several meet the same RFQs, and are compared.
    """
    desk = desk_from_argument(desk_file)
    choices = Choices(policy_names(policies or ["riccati"]), days, paths, seed, eta_paths)
    with options.errors_name_flags():
        choices.check(desk)
        facts = with_progress(lambda report: study_desk(desk, choices, report, threads)).facts
    if as_json:
        print_json(facts)
    else:
        print(_printout(facts))
    print_warnings(facts["warnings"])


def _printout(facts: dict[str, Any]) -> str:
    parts = [f"{facts['desk']}: {describe_run(facts)}.", table(policy_rows(facts))]
    if facts["differences"]:
        parts.append(table(difference_rows(facts)))
    parts.append("In cash. ± is one standard error. The objective is P&L less the risk penalty.")
    return "\n\n".join(parts)
