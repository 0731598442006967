"""The paper's figures beside ours, on a terminal."""

from typing import Any

from rfq_research.presentation.figures import figure, with_error
from rfq_research.presentation.terminal import table
from rfq_research.report.policies import STATISTICS, simulation_printout

_HEADING = ["paper", "ours", "gap", "allowed", ""]


def paper_printout(facts: dict[str, Any]) -> str:
    parts = [
        'Bergault and Guéant, "Size matters for OTC market makers", section 4.\n'
        f"Ours are of {facts['paths']:,} paths, seed {facts['seed']}. ± is one standard error."
    ]
    for each in facts["tables"]:
        rows = [[STATISTICS[name], *_cells(found)] for name, found in each["figures"].items()]
        title = f"Table {each['number']}: {each['title']}, {each['days']:g} days"
        parts.append(f"{title}\n{table([['', *_HEADING], *rows])}")
    rows = [[f"{each['name']}, {each['title']}", *_cells(each)] for each in facts["values"]]
    parts.append(f"From a flat book at the start\n{table([['', *_HEADING], *rows])}")
    parts.append(
        "Every figure is within the gap allowed."
        if facts["agrees"]
        else "The figures marked are outside the gap allowed. With few --paths that can be chance."
    )
    return "\n\n".join([*parts, *map(simulation_printout, facts.get("evidence", ()))])


def _cells(found: dict[str, Any]) -> list[str]:
    return [
        figure(found["paper"]),
        with_error(found["ours"], found["stderr"]),
        f"{found['gap']:+.1%}",
        f"{found['tolerance']:.1%}",
        "" if found["agrees"] else "outside",
    ]
