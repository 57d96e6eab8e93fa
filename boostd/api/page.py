"""The status page: static files that read /v1/status and /v1/rounds."""

from fastapi import APIRouter


def page_routes() -> APIRouter:
    return APIRouter(include_in_schema=False)
