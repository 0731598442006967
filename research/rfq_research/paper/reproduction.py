"""The paper's four tables, its two values and its η, computed afresh."""

from typing import Any

from rfq_research.paper import published
from rfq_research.paper.published import PublishedTable, PublishedValue
from rfq_research.presentation.stages import Report, part_of, parts_of
from rfq_solver.desk.desk import Desk, parse_desk
from rfq_solver.files.packaged import packaged_desk
from rfq_solver.simulation.simulate import simulate
from rfq_solver.solving.solve import solve

Facts = dict[str, Any]


def reproduce(paths: int, seed: int, report: Report, threads: int | None) -> Facts:
    reports = parts_of(report, [1] * len(published.TABLES) + [2] * len(published.VALUES))
    tables = [_table(each, paths, seed, next(reports), threads) for each in published.TABLES]
    values = [
        row
        for each in published.VALUES
        for row in _values(each, paths, seed, next(reports), threads)
    ]
    figures = [*values, *(figure for table in tables for figure in table["figures"].values())]
    agrees = all(figure["agrees"] for figure in figures)
    return {"paths": paths, "seed": seed, "agrees": agrees, "tables": tables, "values": values}


def _plain_desk(name: str, **changes: Any) -> Desk:
    """The published figures owe nothing to the self-consistent closed form."""
    fields = packaged_desk(name).to_dict()
    return parse_desk(fields | {"solver": fields["solver"] | {"closed_form": "plain"}} | changes)


def _compared(paper: float, ours: float, stderr: float | None, tolerance: float) -> Facts:
    gap = ours / paper - 1
    verdict = {"gap": gap, "tolerance": tolerance, "agrees": abs(gap) <= tolerance}
    return {"paper": paper, "ours": ours, "stderr": stderr, **verdict}


def _table(
    table: PublishedTable, paths: int, seed: int, report: Report, threads: int | None
) -> Facts:
    label = f"table {table.number}: "
    model = solve(_plain_desk(table.desk), progress=part_of(report, 0, 0.1, label), threads=threads)
    ours = simulate(
        model,
        [table.policy],
        days=table.days,
        paths=paths,
        seed=seed,
        progress=part_of(report, 0.1, 1, label),
        threads=threads,
    )[table.policy].to_dict()
    figures = {}
    for name, paper in table.figures.items():
        tolerance = published.STDEV_TOLERANCE if "stdev" in name else table.mean_tolerance
        figures[name] = _compared(paper, ours[name], ours[f"{name}_stderr"], tolerance)
    about = {name: getattr(table, name) for name in ("number", "title", "desk", "policy", "days")}
    return {**about, "figures": figures}


def _values(
    case: PublishedValue, paths: int, seed: int, report: Report, threads: int | None
) -> list[Facts]:
    desk = _plain_desk(case.desk, horizon={"days": case.days})
    model = solve(desk, progress=part_of(report, 0, 1, f"value of {case.title}: "), threads=threads)
    value = model.diagnostics.value
    assert value is not None
    rows = [{"name": "value", **_compared(case.value, value, None, published.VALUE_TOLERANCE)}]
    if case.eta is not None:
        # A run is for an RFQ, but η at the book itself is the same whichever RFQ that is.
        run = model.book({}).eta_run(model.asset_ids[0], "bid", 1.0, seed=seed)
        run.advance(paths)
        rows.append({"name": "eta", **_compared(case.eta, *run.level(), published.ETA_TOLERANCE)})
    return [{"title": case.title, "desk": case.desk, "days": case.days, **row} for row in rows]
