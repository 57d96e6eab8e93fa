"""The one route of the job socket, as an ASGI application: a job reports its own count."""

import asyncio
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import Receive, Scope, Send

from boostd.daemon.discovery.callers import Caller, Callers
from boostd.daemon.host.apps import RunningApp
from boostd.errors import InputError
from boostd.jobs.job import Job
from boostd.progress.push import Push, PushSource

ROUTE = "/v1/progress"
_MAX_BODY_BYTES = 1024
_READ_SECONDS = 5
# A job that has just been found takes part once the round's thread is free, so its first count waits.
_ADMISSION_SECONDS = 5
_ADMISSION_POLL_SECONDS = 0.02
# Calls must not take the interpreter from the round, so each job's answers are spaced out.
_SECONDS_BETWEEN_ANSWERS = 0.002
_LONGEST_DELAY_SECONDS = 2

Apps = Callable[[], Mapping[str, RunningApp]]


class CountRoute:
    def __init__(self, apps: Apps, callers: Callers) -> None:
        self._apps = apps
        self._callers = callers
        self._next_answer_at: dict[str | int, float] = {}

    async def serve(self, caller: Caller, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            push = await self._take_count(caller, Request(scope, receive))
            response = JSONResponse(push.model_dump(exclude={"rank"} if push.rank is None else None))
        except HTTPException as error:
            response = JSONResponse({"detail": error.detail}, error.status_code, {"Connection": "close"})
        except ClientDisconnect:
            return
        await self._take_turn(caller)
        await response(scope, receive, send)

    async def _take_count(self, caller: Caller, request: Request) -> Push:
        body = await _read_body(request)
        if request.scope["path"] != ROUTE:
            raise HTTPException(HTTPStatus.NOT_FOUND, f"POST to {ROUTE}.")
        if request.method != "POST":
            raise HTTPException(HTTPStatus.METHOD_NOT_ALLOWED, f"POST to {ROUTE}.")
        job = await self._callers.job_of(caller)
        if job is None or (source := await self._source_of(job)) is None:
            words = "the caller is in no job that takes part. `boostd status` says which do, and why."
            raise HTTPException(HTTPStatus.FORBIDDEN, words)
        try:
            push = Push.model_validate_json(body)
            source.push(push.tasks, finished=push.finished, rank=push.rank)
        except ValidationError:
            words = 'send {"tasks": N}, the count so far, or {"finished": true}. Either may have a "rank".'
            raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, words) from None
        except InputError as error:
            raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None
        return push

    async def _source_of(self, job: Job) -> PushSource | None:
        while True:
            for app in self._apps().values():
                if app.entry.identity == job.identity and app.poller:
                    return app.poller.source if isinstance(app.poller.source, PushSource) else None
            if time.monotonic() > job.running_since + _ADMISSION_SECONDS:
                return None
            await asyncio.sleep(_ADMISSION_POLL_SECONDS)

    async def _take_turn(self, caller: Caller) -> None:
        now = time.monotonic()
        self._next_answer_at = {party: at for party, at in self._next_answer_at.items() if at > now}
        answer_at = min(self._next_answer_at.get(caller.party, now), now + _LONGEST_DELAY_SECONDS)
        self._next_answer_at[caller.party] = answer_at + _SECONDS_BETWEEN_ANSWERS
        if answer_at > now:
            await asyncio.sleep(answer_at - now)


async def _read_body(request: Request) -> bytes:
    body = b""
    try:
        async with asyncio.timeout(_READ_SECONDS):
            async for piece in request.stream():
                if len(body := body + piece) > _MAX_BODY_BYTES:
                    words = f"send at most {_MAX_BODY_BYTES} bytes."
                    raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, words)
    except TimeoutError:
        raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, f"send the body within {_READ_SECONDS} s.") from None
    return body
