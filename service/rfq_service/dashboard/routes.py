"""Serves the page and its files from memory. They hold no data, so they need no key."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

POLICY = "; ".join(
    (
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "img-src 'self'",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        # The browser then refuses to parse any string as markup, so a name can only be text.
        "require-trusted-types-for 'script'",
        "trusted-types 'none'",
    )
)
# Not from `mimetypes`, which asks the system, and some systems call a script plain text.
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}


class _File(NamedTuple):
    body: bytes
    media_type: str
    etag: str


def _read_folder(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, _File]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _read_folder(entry, f"{prefix}{entry.name}/")
            continue
        body = entry.read_bytes()
        media_type = _MEDIA_TYPES.get(entry.name.rpartition(".")[2], "text/plain")
        etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
        yield prefix + entry.name, _File(body, media_type, etag)


_FILES = dict(_read_folder(files(__package__) / "static"))
_PAGE = _FILES.pop("index.html")

# Every address here and in the page is relative, so that a proxy may add a prefix.
router = APIRouter(include_in_schema=False)


@router.get("/")
async def home() -> Response:
    return RedirectResponse("dashboard")


@router.get("/dashboard")
async def page(request: Request) -> Response:
    return _answer(_PAGE, request)


@router.get("/dashboard/{name:path}")
async def page_file(name: str, request: Request) -> Response:
    if not name:
        return RedirectResponse("../dashboard")
    if name not in _FILES:
        raise HTTPException(404)
    return _answer(_FILES[name], request)


def _answer(file: _File, request: Request) -> Response:
    headers = {
        "content-security-policy": POLICY,
        "referrer-policy": "same-origin",
        "cache-control": "no-cache",
        "etag": file.etag,
    }
    if request.headers.get("if-none-match") == file.etag:
        return Response(status_code=304, headers=headers)
    return Response(file.body, media_type=file.media_type, headers=headers)
