"""What each job used. Read from the ledger, off the event loop."""

import sqlite3
import threading
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from boostd.api.problems import documented
from boostd.daemon.loop import Daemon
from boostd.daemon.usage.answers import UsagePage, UsageQuery
from boostd.daemon.usage.queries import read_usage


def usage_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(responses=documented(422, 503))
    one_at_a_time = threading.Lock()  # more would only take the interpreter from the round

    @router.get("/v1/usage", response_model=UsagePage)
    def get_usage(query: Annotated[UsageQuery, Query()]) -> Response:
        """What each job on this host used, running or ended; or the totals by user or by day."""
        try:
            with one_at_a_time:
                page = read_usage(daemon.usage.path, daemon.host.name, query)
        except sqlite3.Error as error:
            message = f"the usage records cannot be read ({error}). See the faults in the status."
            raise HTTPException(503, message) from error
        return Response(page.model_dump_json(), media_type="application/json")

    return router
