"""The quote routes, the hedge, and their previews."""

from fastapi import APIRouter, Response

from rfq_service.api.dependencies import TheCall, TheServices, guarded
from rfq_service.api.schemas.quotes import (
    BatchAnswer,
    HedgeAnswer,
    PortfolioAnswer,
    QuoteAnswer,
    TwoWayAnswer,
)
from rfq_service.pricing.requests import (
    BatchRequest,
    HedgeRequest,
    PortfolioRequest,
    QuoteRequest,
    TwoWayRequest,
)

router = APIRouter(tags=["Quotes"])

_TWO_WAY = {"asset": "BOND1", "size": 12500, "inventory": {"BOND1": 40000}, "mid": 100.0}
_QUOTE_EXAMPLES = {
    "A bid": {**_TWO_WAY, "side": "bid"},
    "A client buys, the desk is flat, indicative": {
        "asset": "BOND2",
        "side": "buy",
        "size": 6250,
        "inventory": {},
        "request_id": "rfq-1042",
    },
    "With the Monte-Carlo adjustment": {
        **_TWO_WAY,
        "side": "bid",
        "adjustment": "monte_carlo",
        "monte_carlo": {"paths": 200, "seed": 7, "budget_ms": 50},
    },
}
_BATCH_EXAMPLES = {
    "A ladder of sizes": {
        "inventory": {"BOND1": 40000},
        "rfqs": [
            {"asset": "BOND1", "side": "bid", "size": size, "mid": 100.0}
            for size in (5000, 10000, 25000)
        ],
    }
}
_PORTFOLIO_EXAMPLES = {
    "A switch": {
        "inventory": {"BOND1": 40000},
        "dealers": 3,
        "rfqs": [
            {"asset": "BOND1", "side": "buy", "size": 25000, "mid": 100.0},
            {"asset": "BOND2", "side": "sell", "size": 25000, "mid": 100.0},
        ],
    }
}
_HEDGE_EXAMPLES = {"A long book": {"inventory": {"BOND1": 40000}}}


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


@router.post(
    "/quote",
    response_model=QuoteAnswer,
    **guarded("quote", body=QuoteRequest, examples=_QUOTE_EXAMPLES, problems=(503,)),
)
async def quote(call: TheCall, services: TheServices) -> Response:
    """Price one RFQ. One that is valid but that the desk will not price is a 200 decline."""
    return _json(await services.quoter.answer(call, QuoteRequest))


@router.post(
    "/quote/two-way",
    response_model=TwoWayAnswer,
    **guarded("quote", body=TwoWayRequest, examples={"Both sides": _TWO_WAY}, problems=(503,)),
)
async def quote_two_way(call: TheCall, services: TheServices) -> Response:
    """Price both sides. Each has its own `quote_id`, and either may be declined."""
    return _json(await services.quoter.answer(call, TwoWayRequest))


@router.post(
    "/quote/batch",
    response_model=BatchAnswer,
    **guarded("quote", body=BatchRequest, examples=_BATCH_EXAMPLES, problems=(503,)),
)
async def quote_batch(call: TheCall, services: TheServices) -> Response:
    """Price each RFQ on its own, against one inventory and with one model version."""
    return _json(await services.quoter.answer(call, BatchRequest))


@router.post(
    "/quote/portfolio",
    response_model=PortfolioAnswer,
    **guarded("quote", body=PortfolioRequest, examples=_PORTFOLIO_EXAMPLES, problems=(503,)),
)
async def quote_portfolio(call: TheCall, services: TheServices) -> Response:
    """Price a list that trades whole or not at all. It has one id, and counts as one RFQ."""
    return _json(await services.quoter.answer(call, PortfolioRequest))


@router.post(
    "/hedge",
    response_model=HedgeAnswer,
    **guarded("quote", body=HedgeRequest, examples=_HEDGE_EXAMPLES, problems=(503,)),
)
async def hedge(call: TheCall, services: TheServices) -> Response:
    """What to trade now in the desk's hedge instruments. It is advice: no order is sent."""
    return _json(await services.quoter.answer(call, HedgeRequest))


@router.post(
    "/preview/hedge",
    response_model=HedgeAnswer,
    **guarded("read", "quote", body=HedgeRequest, examples=_HEDGE_EXAMPLES, problems=(503,)),
)
async def preview_hedge(call: TheCall, services: TheServices) -> Response:
    """What `/hedge` would answer, with no `quote_id`, journal entry or count."""
    return _json(await services.quoter.answer(call, HedgeRequest, preview=True))


@router.post(
    "/preview",
    response_model=BatchAnswer,
    **guarded("read", "quote", body=BatchRequest, examples=_BATCH_EXAMPLES, problems=(503,)),
)
async def preview(call: TheCall, services: TheServices) -> Response:
    """What `/quote/batch` would answer, with no `quote_id`, journal entry or quote count."""
    return _json(await services.quoter.answer(call, BatchRequest, preview=True))
