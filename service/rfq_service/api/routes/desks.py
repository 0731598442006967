"""The desks, their assets and their quote curves."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from rfq_service.api.curves import describe_asset, describe_assets, draw_curves
from rfq_service.api.dependencies import TheCall, TheServices, actor, guarded
from rfq_service.api.lookup import find_desk, find_view
from rfq_service.api.problems import about_field, invalid_field, unavailable
from rfq_service.api.schemas.desks import Curves, DeskAssets, DeskList
from rfq_service.store import blobs
from rfq_service.store.errors import NotFoundError
from rfq_service.store.store import Store

router = APIRouter(tags=["Desks"])

DeskName = Annotated[str | None, Query(description="Needed where there are several.")]


@router.get("/desks", **guarded("read", problems=(409, 503)))
async def list_desks(services: TheServices) -> DeskList:
    """Every stored desk, with its live version, its halts and its last job."""
    return DeskList(desks=await services.reads(services.control.desks))


@router.delete("/desks/{name:path}", status_code=204, **guarded("admin", problems=(404, 409, 503)))
async def remove_desk(name: str, call: TheCall, services: TheServices) -> None:
    """Stop serving a desk. Its journaled quotes can still be replayed."""
    try:
        await services.changes(services.control.remove, name, actor=actor(call))
    except NotFoundError as error:
        raise about_field(404, "not_found", "name", error.message) from None


@router.get("/assets", **guarded("read", "quote", problems=(422, 503)))
async def list_assets(services: TheServices, desk: DeskName = None) -> DeskAssets:
    """What can be asked of the live model: assets with their usual sizes, and tiers."""
    view, model = find_desk(services.replica, desk)
    return DeskAssets(
        desk=view.name,
        model_version=str(view.version),
        tiers=list(model.desk.tiers),
        horizon_days=model.desk.horizon.days if model.desk.horizon else None,
        assets=await describe_assets(view, model.desk),
    )


@router.get("/curves", **guarded("read", problems=(422, 503)))
async def get_curves(
    services: TheServices,
    asset: Annotated[str, Query(examples=["BOND1"])],
    desk: DeskName = None,
    tier: str | None = None,
    t: Annotated[float, Query(ge=0, allow_inf_nan=False)] = 0.0,
) -> Curves:
    """The live model's `delta` against inventory, for each side and usual size. Ignores halts."""
    view, model = find_desk(services.replica, desk)
    if asset not in model.asset_ids:
        raise invalid_field("asset", f"{asset!r} is not an asset of desk {view.name!r}")
    described = describe_asset(view, model.desk, model.asset_ids.index(asset))
    inventory, curves = await draw_curves(model, described, tier, t)
    return Curves(
        desk=view.name,
        model_version=str(view.version),
        asset=asset,
        mid=described.mid,
        inventory=inventory,
        curves=curves,
    )


@router.get("/spec", response_model=dict[str, Any], **guarded("read", problems=(409, 422, 503)))
async def get_spec(services: TheServices, desk: DeskName = None) -> Response:
    """The desk as last stored, which `/recompute` takes back as `spec`. It may not be live yet."""
    name = find_view(services.replica, desk).name
    spec = await services.reads(_stored_spec, services.control.store, name)
    if not spec:
        raise unavailable("store_unreadable", f"Desk {name!r} is not in Redis just now.")
    return Response(spec, media_type="application/json")


def _stored_spec(store: Store, name: str) -> bytes:
    request = store.state(name).request
    return blobs.fetch(store, store.keys.spec(name, request.fingerprint)) if request else b""
