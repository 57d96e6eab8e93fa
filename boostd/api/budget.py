"""The routes that cut a limit, and undo that."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field, WrapValidator

from boostd.api.problems import documented
from boostd.api.token_guard import guarded_router
from boostd.daemon.config.values import Name, Section
from boostd.daemon.loop import Daemon
from boostd.daemon.snapshot import CutAnswer
from boostd.errors import InputError
from boostd.planning.cuts import UNNAMED, CutRequest
from boostd.planning.limit_tree import BUDGET

# A fleet's cut takes a round and the wait, unless a host blocks it.
_ROUNDS_TO_WAIT = 3
_LEAST_WAIT_SECONDS, _MOST_WAIT_SECONDS = 5, 60
_YEAR_SECONDS = 366 * 86_400


def _one_error(value: object, check: Any) -> object:
    try:
        return check(value)
    except ValueError:
        raise ValueError('give watts above 0, "min", or a part of the config\'s such as "60%"') from None


_Amount = Annotated[
    Annotated[float, Field(gt=0)] | Annotated[str, Field(pattern=r"^(min|[0-9]{1,3}(\.[0-9]{1,6})?%)$")],
    WrapValidator(_one_error),
]


class BudgetChange(Section):
    watts: _Amount = Field(
        description=(
            'For all under the limit, bases included. "min" is every device at base, and "60%" a part.'
        )
    )
    seconds: float | None = Field(
        default=None, gt=0, le=_YEAR_SECONDS, description="How long it lasts. Without this, until undone."
    )
    name: Name = Field(
        default=UNNAMED, description="It replaces only a cut of the same name on the same limit."
    )
    limit: Name = BUDGET


def budget_routes(daemon: Daemon) -> APIRouter:
    router = guarded_router("/v1/budget")
    responses: dict[int | str, dict[str, Any]] = {
        202: {
            "model": CutAnswer,
            "description": "Set, but not in force: a fleet needs longer, or no cap is written.",
        },
        **documented(503, 507),
    }

    async def change(request: CutRequest, response: Response) -> CutAnswer:
        begun = await asyncio.wrap_future(daemon.between_rounds(lambda: daemon.role.change_cuts(request)))
        in_force, status = asyncio.wrap_future(begun.in_force), daemon.snapshot.status
        in_force.add_done_callback(lambda done: done.exception())  # it may fail after the answer has gone
        wait_seconds = min(
            max(_ROUNDS_TO_WAIT * status.round_seconds, _LEAST_WAIT_SECONDS), _MOST_WAIT_SECONDS
        )
        await asyncio.wait([in_force], timeout=wait_seconds)
        if in_force.done() and (error := in_force.exception()) is not None:
            raise error if isinstance(error, InputError) else HTTPException(503, str(error))
        if not in_force.done() or (request.amount is not None and (status.dry_run or status.watch_only)):
            response.status_code = 202
        await asyncio.wrap_future(daemon.between_rounds(lambda: None))  # for a snapshot that shows it
        return CutAnswer(**dict(daemon.snapshot.status), ended_cuts=tuple(begun.ended))

    @router.put("", responses=responses)
    async def cut_budget(body: BudgetChange, response: Response) -> CutAnswer:
        """Cut the budget or a limit. With status 200 the cut is in force, and it outlasts a restart."""
        return await change(CutRequest(body.watts, body.seconds, body.name, body.limit), response)

    @router.delete("", responses=responses)
    async def undo_cut(
        response: Response,
        name: Annotated[Name, Query(description="By default, the cuts that were given no name.")] = UNNAMED,
        limit: Annotated[Name | None, Query(description="By default, on every limit.")] = None,
    ) -> CutAnswer:
        """End the cuts of one name. Any others still hold."""
        return await change(CutRequest(None, name=name, limit=limit), response)

    return router
