"""What a browser gets: the status page, whose static files read /v1/status and /v1/rounds, and /docs."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import APIRouter, HTTPException, Response

from boostd.api.reference import reference_page

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "connect")),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no trusted type allowed, the browser refuses every way of turning a string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {"Content-Security-Policy": "; ".join(_POLICY), "Referrer-Policy": "no-referrer"}


def page_routes(openapi: Callable[[], dict[str, Any]]) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # Read once, so that no request reaches the disk and an upgrade cannot mix two releases' files.
    files = (file for file in _STATIC.rglob("*") if file.suffix in _MEDIA_TYPES)
    assets = {str(file.relative_to(_STATIC)): file.read_bytes() for file in files}
    reference = cache(lambda: reference_page(openapi()))

    @router.get("/static/{name:path}")
    async def get_asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404, "the status page has no such file.")
        return Response(assets[name], headers=_HEADERS, media_type=_MEDIA_TYPES[Path(name).suffix])

    @router.get("/")
    async def get_page() -> Response:
        return await get_asset("index.html")

    @router.get("/docs")
    def get_reference() -> Response:
        return Response(reference(), headers=_HEADERS, media_type="text/html")

    return router
