"""A health report as Prometheus gauges. What is not known just now is left out, never zero."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from rfq_service.api.schemas.health import Health

Sample = tuple[Mapping[str, str], float | None]


def gauges(health: Health) -> Iterator[Metric]:
    yield _gauge("build_info", "The release.", [({"release": health.release}, 1)])
    yield _single("ready", "1 when a warm model can quote.", health.ready)
    yield _single("problems", "The length of `problems` in /health.", len(health.problems))
    yield _single("store_connected", "1 when Redis answers.", health.store.connected)
    yield _single(
        "store_writable", "0 when Redis answers but refuses writes.", health.store.writable
    )
    yield _single("journal_bytes", "The journal's size in Redis.", health.journal.size_bytes)
    yield _single("journal_quotes", "Quotes in the journal.", health.journal.quotes)
    yield from _desk_gauges(health)
    yield from _fleet_gauges(health)
    yield from _hit_ratio_gauges(health)


def _desk_gauges(health: Health) -> Iterator[Metric]:
    desks = [({"desk": desk.name}, desk) for desk in health.desks]
    yield _gauge(
        "desk_can_quote",
        "0 when the desk is halted, has no model, or its model or data is stale.",
        ((at, desk.can_quote) for at, desk in desks),
    )
    yield _gauge(
        "desk_halted",
        "1 when the whole desk is halted.",
        ((at, any(halt.asset is None for halt in desk.halts)) for at, desk in desks),
    )
    yield _gauge(
        "desk_halted_assets",
        "Assets halted one by one.",
        ((at, sum(halt.asset is not None for halt in desk.halts)) for at, desk in desks),
    )
    yield _gauge(
        "model_info",
        "The model that quotes.",
        (({**at, "version": desk.version}, 1) for at, desk in desks if desk.version),
    )
    yield _gauge(
        "model_age_seconds",
        "Since the model was solved or activated.",
        ((at, desk.age_seconds) for at, desk in desks),
    )
    yield _gauge(
        "data_age_seconds",
        "Since the time of the model's newest fed figure, or else since its spec was sent.",
        ((at, desk.data_age_seconds) for at, desk in desks),
    )
    yield _gauge(
        "data_stale_assets",
        "Assets whose data is past --max-data-age-seconds.",
        ((at, desk.stale_assets) for at, desk in desks),
    )
    yield _gauge(
        "model_held_back",
        "The reasons why the model could not learn something, or take it from the feed.",
        ((at, len(desk.held_back)) for at, desk in desks),
    )
    yield _gauge(
        "model_behind",
        "1 when the store names another model as live.",
        ((at, desk.version != desk.wanted_version) for at, desk in desks),
    )
    yield _gauge(
        "model_quote_error",
        "The solver's estimate of its error in the quotes, in price units.",
        ((at, (desk.diagnostics or {}).get("quote_error")) for at, desk in desks),
    )


def _fleet_gauges(health: Health) -> Iterator[Metric]:
    if health.replicas is None or health.workers is None or health.last_jobs is None:
        return
    yield _single("replicas", "HTTP processes in the deployment.", len(health.replicas))
    yield _single("workers", "Solver workers in the deployment.", len(health.workers))
    newest = {desk: job.status for desk, job in health.last_jobs.items()}
    counts = Counter(newest.values())
    yield _gauge(
        "jobs",
        "Desks whose newest job is unfinished.",
        [({"status": "queued"}, counts["queued"]), ({"status": "running"}, counts["running"])],
    )
    for status in ("failed", "held"):
        yield _gauge(
            f"last_solve_{status}",
            f"1 when the desk's newest job has the status {status}.",
            [({"desk": desk}, ended == status) for desk, ended in newest.items()],
        )


def _hit_ratio_gauges(health: Health) -> Iterator[Metric]:
    windows = [
        ({"desk": ratio.desk, "window": name}, window)
        for ratio in health.hit_ratios or ()
        for name, window in (("hour", ratio.hour), ("day", ratio.day))
    ]
    for field, meaning in (
        ("outcomes", "Quotes with a reported outcome."),
        ("realised", "The share of them that traded."),
        ("predicted", "The share that the model expected to trade."),
        ("warning", "1 when the two part by more than chance."),
    ):
        samples = [(at, getattr(window, field)) for at, window in windows]
        yield _gauge(f"hit_ratio_{field}", meaning, samples)


def _single(name: str, meaning: str, value: float | None) -> Metric:
    return _gauge(name, meaning, [({}, value)])


def _gauge(name: str, meaning: str, samples: Iterable[Sample]) -> Metric:
    family = GaugeMetricFamily(f"rfq_{name}", meaning)
    for labels, value in samples:
        if value is not None:
            family.add_sample(family.name, dict(labels), float(value))
    return family
