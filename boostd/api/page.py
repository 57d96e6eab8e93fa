"""The status page: static files that read /v1/status and /v1/rounds."""

from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Response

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


def page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # Read once, so that no request reaches the disk and an upgrade cannot mix two releases' files.
    assets = {
        file.name: (file.read_bytes(), media_type)
        for file in files("boostd.api").joinpath("static").iterdir()
        if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
    }

    @router.get("/static/{name}")
    async def get_asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404, "the status page has no such file.")
        body, media_type = assets[name]
        return Response(body, headers=_HEADERS, media_type=media_type)

    @router.api_route("/", methods=["GET", "HEAD"])
    async def get_page() -> Response:
        return await get_asset("index.html")

    return router
