"""Market data, and the desk's list of assets."""

from fastapi import APIRouter, Response

from rfq_service.api.dependencies import TheCall, TheServices, actor, guarded
from rfq_service.api.lookup import find_desk, find_view
from rfq_service.api.problems import invalid_field
from rfq_service.api.schemas.control import JobList
from rfq_service.api.schemas.market import (
    AssetsRequest,
    ClosesAnswer,
    ClosesRequest,
    MarketAnswer,
    MarketRequest,
)
from rfq_service.api.specs import edit_spec
from rfq_service.pricing.parsing import BodyT, as_utf8, parse

router = APIRouter(tags=["Market"])

_MARKET_EXAMPLES = {
    "A mid and a volatility": {"assets": {"BOND1": {"mid": 101, "volatility": 1.5}}},
    "A correlation": {"desk": "paper-30", "correlations": {"BOND1": {"BOND2": 0.88}}},
}
_CLOSES_EXAMPLES = {
    "Two days": {"closes": {"2025-01-06": {"BOND1": 99.4}, "2025-01-07": {"BOND1": 100.1}}}
}
_ASSETS_EXAMPLES = {
    "One added, one retired": {
        "add": [{"id": "BOND31", "mid": 98.5, "volatility": 0.9}],
        "correlations": {"BOND31": {"BOND1": 0.85}},
        "retire": ["BOND30"],
    }
}


async def _read(shape: type[BodyT], call: TheCall, services: TheServices) -> BodyT:
    """These bodies hold more values than a quote's may, so a thread parses them."""
    body = await services.bodies.read(call, services.settings.max_body_bytes)
    return await services.market_data(parse, shape, as_utf8(body))


@router.post(
    "/market",
    **guarded(
        "market", "admin", body=MarketRequest, examples=_MARKET_EXAMPLES, problems=(409, 503)
    ),
)
async def update_market(call: TheCall, services: TheServices) -> MarketAnswer:
    """Figures for any part of a desk, which its next recompute uses. All are taken, or none."""
    request = await _read(MarketRequest, call, services)
    view, model = find_desk(services.replica, request.desk, call.desks)
    mids = {k: each["mid"] for k, each in request.assets.items() if "mid" in each}
    volatilities = {
        k: each["volatility"] for k, each in request.assets.items() if "volatility" in each
    }
    if empty := next((k for k, each in request.assets.items() if not each), None):
        raise invalid_field(f"assets.{empty}", "needs a mid, a volatility or both")
    if not (mids or volatilities or any(request.correlations.values())):
        raise invalid_field("assets", "is required, unless there are correlations")
    time, taken, outdated = await services.market_data(
        services.market.update, model.desk, mids, volatilities, request.correlations, request.time
    )
    return MarketAnswer(desk=view.name, time=time, taken=taken, outdated=outdated)


@router.post(
    "/market/closes",
    **guarded(
        "market", "admin", body=ClosesRequest, examples=_CLOSES_EXAMPLES, problems=(409, 503)
    ),
)
async def seed_closes(call: TheCall, services: TheServices) -> ClosesAnswer:
    """Daily closes for a desk to learn from. Each replaces that of its day, and sets no mid."""
    request = await _read(ClosesRequest, call, services)
    view, model = find_desk(services.replica, request.desk, call.desks)
    taken = await services.market_data(services.market.seed, model.desk, request.closes)
    return ClosesAnswer(desk=view.name, taken=taken)


@router.post(
    "/assets",
    status_code=202,
    **guarded("admin", body=AssetsRequest, examples=_ASSETS_EXAMPLES, problems=(409, 503)),
)
async def change_assets(call: TheCall, services: TheServices, response: Response) -> JobList:
    """Add and retire assets, and solve. A new asset needs a correlation with one other at least."""
    request = await _read(AssetsRequest, call, services)
    name = find_view(services.replica, request.desk, call.desks).name
    if not (request.add or request.retire):
        raise invalid_field("add", "is required, unless there are assets to retire")
    job = await services.big_specs(
        services.control.edit, name, lambda spec: edit_spec(spec, request), actor=actor(call)
    )
    response.headers["location"] = f"jobs/{job.job_id}"
    return JobList(jobs=[job])
