"""Probes, health, traffic and metrics."""

import time
from typing import Annotated

from fastapi import APIRouter, Query, Response

from rfq_service.api.dependencies import TheCall, TheServices, guarded
from rfq_service.api.gauges import gauges
from rfq_service.api.health import gather_health
from rfq_service.api.problems import documented, unavailable
from rfq_service.api.schemas.health import AccessInfo, Health, Probe
from rfq_service.settings.keys import EVERY_DESK, ROLES
from rfq_service.telemetry.series import Traffic
from rfq_service.telemetry.traffic import KEPT_SECONDS

router = APIRouter(tags=["Health"])


class PrometheusText(Response):
    media_type = "text/plain"


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live", responses=documented(403))
async def live() -> Probe:
    """The process answers. Needs no key."""
    return Probe(status="live")


@router.head("/health/ready", include_in_schema=False)
@router.get("/health/ready", responses=documented(403, 503))
async def ready(services: TheServices) -> Probe:
    """200 only when a warm model can quote, whether or not Redis answers. Needs no key."""
    if not services.replica.ready:
        raise unavailable("not_ready", "No warm model can quote yet. GET /health says why.")
    return Probe(status="ready")


@router.get("/health", **guarded("read"))
async def health(call: TheCall, services: TheServices) -> Health:
    """Whether each desk can quote, and if not why. Always 200: read `status` and `problems`."""
    return await gather_health(services, call.desks)


@router.get("/traffic", **guarded("read", problems=(422, 503)))
async def traffic(
    call: TheCall,
    services: TheServices,
    seconds: Annotated[int, Query(ge=10, le=KEPT_SECONDS, description="How far back.")] = 300,
    desk: str | None = None,
) -> Traffic:
    """Quote rate, latency and declines over time, summed over every replica."""
    call.desks.require(desk)
    if not services.replica.health().store.connected:
        raise unavailable("store_unavailable", "Redis is away, and it holds the traffic series.")
    return await services.reads(
        services.traffic_reader.read, time.time(), seconds, desk, call.desks
    )


@router.get("/metrics", response_class=PrometheusText, **guarded("read"))
async def metrics(call: TheCall, services: TheServices) -> Response:
    """Prometheus metrics, summed over the processes of this server."""
    if call.desks != EVERY_DESK:
        raise call.desks.refusal()
    state = gauges(await gather_health(services, EVERY_DESK))
    text = await services.local_work(services.metrics.render, state)
    return PrometheusText(text, media_type="text/plain; version=0.0.4; charset=utf-8")


@router.get("/access", response_model_exclude_none=True, **guarded(*ROLES))
async def access(call: TheCall, services: TheServices) -> AccessInfo:
    """The name, roles and desks of the key that was sent."""
    assert call.caller is not None
    return AccessInfo(
        keys_required=services.access.keys_required,
        name=call.caller.name,
        roles=sorted(call.caller.roles),
        desks=None if call.desks.names is None else sorted(call.desks.names),
    )
