"""The routes that lower the budget, and undo that."""

import asyncio
from typing import Any

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field

from boostd.api.problems import documented
from boostd.api.token_guard import guarded_router
from boostd.daemon.config.keys import Section
from boostd.daemon.loop import Daemon
from boostd.daemon.snapshot import Status
from boostd.errors import InputError

# A fleet's cut takes a round and the wait, unless a host blocks it.
_ROUNDS_TO_WAIT = 3
_LEAST_WAIT_SECONDS, _MOST_WAIT_SECONDS = 5, 60
_YEAR_SECONDS = 366 * 86_400


class BudgetChange(Section):
    watts: float = Field(gt=0, description="For all managed packages together, bases included.")
    seconds: float | None = Field(
        default=None, gt=0, le=_YEAR_SECONDS, description="How long it lasts. Without this, until undone."
    )


def budget_routes(daemon: Daemon) -> APIRouter:
    router = guarded_router("/v1/budget")
    responses: dict[int | str, dict[str, Any]] = {
        202: {
            "model": Status,
            "description": "Set, but not in force: a fleet needs longer, or it is a dry run.",
        }
    }

    async def change(watts: float | None, seconds: float | None, response: Response) -> Status:
        begun = daemon.between_rounds(lambda: daemon.role.set_budget(watts, seconds))
        in_force = asyncio.wrap_future(await asyncio.wrap_future(begun))
        in_force.add_done_callback(lambda done: done.exception())  # it may fail after the answer has gone
        wait_seconds = _ROUNDS_TO_WAIT * daemon.snapshot.status.round_seconds
        await asyncio.wait(
            [in_force], timeout=min(max(wait_seconds, _LEAST_WAIT_SECONDS), _MOST_WAIT_SECONDS)
        )
        if not in_force.done() or (watts is not None and daemon.snapshot.status.dry_run):
            response.status_code = 202
        elif (error := in_force.exception()) is not None:
            raise error if isinstance(error, InputError) else HTTPException(503, str(error))
        await asyncio.wrap_future(daemon.between_rounds(lambda: None))  # for a snapshot that shows it
        return daemon.snapshot.status

    @router.put("", responses={**responses, **documented(503, 507)})
    async def cut_budget(body: BudgetChange, response: Response) -> Status:
        """Lower the budget. With status 200 it is in force, and it outlasts a restart."""
        return await change(body.watts, body.seconds, response)

    @router.delete("", responses={**responses, **documented(503, 507)})
    async def undo_cut(response: Response) -> Status:
        """Go back to the config's budget."""
        return await change(None, None, response)

    return router
