"""The routes that register applications, remove them and take their counts."""

import asyncio
import secrets
from typing import Annotated

from fastapi import APIRouter, Path, Response
from pydantic import AfterValidator, BaseModel, Field

from boostd.api.problems import documented
from boostd.api.token_guard import guarded_router
from boostd.daemon.config.keys import Registration
from boostd.daemon.config.secrets import digest
from boostd.daemon.config.values import MAX_NAME_CHARACTERS, checked_name
from boostd.daemon.host.apps import Entry
from boostd.daemon.live_config import ConflictError, UnknownAppError
from boostd.daemon.loop import Daemon
from boostd.errors import InputError
from boostd.progress.push import Push, PushSource

# Routes take the whole rest of the path, so that a name with a slash gets its reason and not a bare 404.
AppName = Annotated[
    str,
    Path(description=f"1 to {MAX_NAME_CHARACTERS} printable characters, with no slash."),
    AfterValidator(checked_name),
]


class Registered(BaseModel):
    name: str
    push_token: str | None = Field(
        description="Reports for this application alone. Each PUT makes a new one."
    )


def change_routes(daemon: Daemon) -> APIRouter:
    router = guarded_router("/v1/apps")

    @router.post("/{name:path}/progress")
    async def push_progress(name: AppName, body: Push) -> Push:
        """Report the count so far, with the main token or the application's own."""
        if (app := daemon.host.apps.get(name)) is None:
            raise UnknownAppError
        if not app.poller or not isinstance(app.poller.source, PushSource):
            raise ConflictError(f'app "{name}" has another source. Give it progress = {{ push = true }}.')
        app.poller.source.push(body.tasks, finished=body.finished, rank=body.rank)
        return body

    @router.put("/{name:path}", responses={201: {"model": Registered}, **documented(507)})
    async def register(name: AppName, body: Registration, response: Response) -> Registered:
        """Add or replace an application. It is stored across restarts."""
        if body.name not in (None, name):
            raise InputError("name: it differs from the name in the path. Leave it out.")
        token = secrets.token_urlsafe(32) if body.progress and body.progress.push else None
        entry = Entry(body.as_app(name), registered=True, push_token_digest=digest(token) if token else None)
        if await asyncio.wrap_future(daemon.between_rounds(lambda: daemon.live_config.register(entry))):
            response.status_code = 201
        return Registered(name=name, push_token=token)

    @router.delete("/{name:path}", status_code=204, responses=documented(507))
    async def unregister(name: AppName) -> None:
        """Remove an application that was added over HTTP. Its packages stay at base."""
        await asyncio.wrap_future(daemon.between_rounds(lambda: daemon.live_config.unregister(name)))

    return router
