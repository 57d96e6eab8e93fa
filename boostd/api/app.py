"""The HTTP application. Each view of a snapshot is rendered once, however many ask for it."""

import asyncio
from functools import lru_cache

from fastapi import FastAPI, Response
from pydantic import BaseModel
from starlette.types import ASGIApp, Receive, Scope, Send

from boostd import __version__
from boostd.api import metrics
from boostd.api.apps import change_routes
from boostd.api.budget import budget_routes
from boostd.api.history import history_routes
from boostd.api.page import page_routes
from boostd.api.problems import handle_problems
from boostd.api.round_priority import RoundPriority
from boostd.api.usage import usage_routes
from boostd.daemon.loop import Daemon
from boostd.daemon.snapshot import Snapshot, Status

_WHOLE_VIEW_TRIES = 40
_WHOLE_VIEW_PAUSE_SECONDS = 0.05


class Health(BaseModel):
    ok: bool
    detail: str


class _MetricsResponse(Response):
    media_type = "text/plain; version=0.0.4"


class _HeadAsGet:
    """HEAD works wherever GET does. The server, which still sees HEAD, leaves the body out."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)


def create_app(daemon: Daemon) -> FastAPI:
    # FastAPI's own documentation pages load scripts from other sites, so /docs is our own.
    app = FastAPI(title="boostd", version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.daemon = daemon
    status_body = lru_cache(maxsize=1)(_status_body)
    metrics_body = lru_cache(maxsize=1)(metrics.render)

    @app.get("/v1/status", response_model=Status)
    async def get_status() -> Response:
        """The latest round: the budget, the caps, the estimates and every open fault."""
        daemon.role.notice_viewer()
        await _until_whole(daemon)
        return Response(status_body(daemon.snapshot), media_type="application/json")

    @app.get("/metrics", response_class=_MetricsResponse)
    async def get_metrics() -> Response:
        """This host's packages and applications, for Prometheus."""
        snapshot = daemon.snapshot
        liveness = metrics.render_liveness(daemon.host.clock() - snapshot.timing.finished_at, daemon.is_live)
        return _MetricsResponse(metrics_body(snapshot) + liveness)

    @app.get("/healthz", responses={503: {"model": Health}})
    async def get_health(response: Response) -> Health:
        """The loop is turning."""
        return _health(response, daemon.is_live, "rounds are finishing", "no round has finished lately")

    @app.get("/readyz", responses={503: {"model": Health}})
    async def get_readiness(response: Response) -> Health:
        """The loop is turning and every cap is in force."""
        if daemon.snapshot.status.watch_only:
            return _health(
                response, daemon.is_live, "watching only: no cap is written", "no round has finished lately"
            )
        ready = daemon.is_live and daemon.snapshot.caps_in_force
        return _health(response, ready, "every cap is in force", "not every cap is known to be in force")

    pages = page_routes(app.openapi)
    for router in (
        history_routes(daemon),
        change_routes(daemon),
        budget_routes(daemon),
        usage_routes(daemon),
        pages,
    ):
        app.include_router(router)
    handle_problems(app)
    app.add_middleware(_HeadAsGet)
    app.add_middleware(RoundPriority, is_playing=lambda: daemon.is_playing)
    return app


async def _until_whole(daemon: Daemon) -> None:
    """A large fleet's view is fetched whole only once someone looks."""
    for _ in range(_WHOLE_VIEW_TRIES):
        fleet = daemon.snapshot.status.fleet
        if not (fleet and fleet.partial and fleet.connected):
            return
        await asyncio.sleep(_WHOLE_VIEW_PAUSE_SECONDS)


def _status_body(snapshot: Snapshot) -> bytes:
    return snapshot.status.model_dump_json().encode()


def _health(response: Response, ok: bool, if_ok: str, if_not: str) -> Health:
    response.status_code = 200 if ok else 503
    return Health(ok=ok, detail=if_ok if ok else if_not)
