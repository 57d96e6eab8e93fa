"""All that the test knows of boostd: how to run it, call its routes and commands, and sit behind its I/O.

Importing this puts the process on virtual time.
"""

# ruff: noqa: E402
import asyncio
import datetime
import fcntl
import json
import logging
import os
import secrets
import sqlite3
import sys
import time
from functools import cache
from types import SimpleNamespace

import fastapi  # noqa: F401 (libraries keep the real threads that they start as they load)
import httpx
import numpy  # noqa: F401
import typer

from tests.support.powercap import LONG, SHORT
from tests.whole import model_nvml, virtual_time
from tests.whole.virtual_time import Event, scheduler

virtual_time.install()

from boostd.api.app import create_app
from boostd.cli.main import build_app
from boostd.daemon.assembly import open_daemon
from boostd.daemon.config.file import load_config
from boostd.errors import BoostdError as BoostdError
from boostd.power import Sysfs

TOKEN = "a-test-token"
_COMMANDS = {name: typer.main.get_command(build_app(name)) for name in ("reset", "fleet")}
_real = SimpleNamespace(read=Sysfs.read, flock=fcntl.flock, connect=sqlite3.connect)


def run_daemon(config_path, on_ready):
    with open_daemon(load_config(config_path), config_path) as daemon:
        daemon.run(None, lambda: on_ready(daemon))


def reload(daemon):
    """Returns a future that is done once the reload is."""
    daemon.reload()
    return daemon.between_rounds(lambda: None)


def run_command(*words):
    _COMMANDS[words[0]].main([*map(str, words)], "boostd", standalone_mode=False)


def saved_originals(state_directory):
    """By device, its limits, and whether boostd says that they are a guess."""
    try:
        return _parsed_originals((state_directory / "original-limits.json").read_bytes())
    except FileNotFoundError:
        return {}


@cache
def _parsed_originals(data):
    return {
        name: (dict(zip((LONG, SHORT), one["limits_uw"].values(), strict=False)), one["is_guess"])
        for name, one in json.loads(data)["originals"].items()
    }


class _Api:
    """One application serves every daemon in turn, since building it takes as long as ten steps."""

    def __init__(self):
        self._daemon, self._app = None, create_app(self)

    def __getattr__(self, name):
        return getattr(self._daemon, name)

    async def call(self, daemon, method, url, body):
        self._daemon, sent = daemon, []
        path, _, query = url.partition("?")
        headers = [(b"authorization", f"Bearer {TOKEN}".encode())]

        async def receive():
            return {"type": "http.request", "body": json.dumps(body).encode() if body else b""}

        async def send(message):
            sent.append(message)

        scope = {"type": "http", "method": method, "path": path, "query_string": query.encode()}
        await self._app({**scope, "headers": headers}, receive, send)
        return sent[0]["status"], b"".join(message.get("body", b"") for message in sent)


class _Loop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self._selector, self._woken = self, Event()

    def select(self, timeout):
        if timeout != 0:
            self._woken.wait(timeout)
        self._woken.clear()

    def _write_to_self(self):
        self._woken.set()

    def _process_events(self, events):
        pass


_api, _loop = _Api(), _Loop()


def request(daemon, process, method, url, body=None):
    """The status and the body. Both are None if the process died before it answered."""
    task = _loop.create_task(_api.call(daemon, method, url, body))
    process.at_death.append(cancel := lambda: _loop.call_soon_threadsafe(task.cancel))
    try:
        status, text = _loop.run_until_complete(task)
    except asyncio.CancelledError:
        return None, None
    if not process.is_dead:
        process.at_death.remove(cancel)
    return status, text.decode()


def _read(sysfs, path):
    _, zone, file = str(path).rsplit("/", 2)
    if not zone.startswith("intel-rapl:"):
        return _real.read(sysfs, path)
    return str(scheduler.process.host.read_register(zone, file))


def _write(sysfs, path, value):
    _, zone, file = str(path).rsplit("/", 2)
    scheduler.process.host.write_register(zone, file, value)


def _flock(descriptor, operation):
    """The kernel drops a dead process's locks."""
    _real.flock(descriptor, operation)
    file = os.fstat(descriptor).st_ino

    def unlock():
        if os.fstat(descriptor).st_ino == file:
            _real.flock(descriptor, fcntl.LOCK_UN)

    scheduler.process.at_death.append(unlock)


def _connect(*arguments, **options):
    database = _real.connect(*arguments, **options)
    scheduler.process.at_death.append(database.close)
    return database


class _Datetime(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(time.time(), tz)


class _Log(logging.Handler):
    def emit(self, record):
        if record.exc_info:
            scheduler.fail(f"a traceback was logged:\n{self.format(record)}")
        if host := scheduler.process.host:
            host.note(record.getMessage)


def _stand_in():
    Sysfs.read, Sysfs.write = _read, _write
    sys.modules["pynvml"] = model_nvml
    httpx.Client = lambda **_: scheduler.process.host.link
    fcntl.flock, sqlite3.connect = _flock, _connect
    secrets.token_hex = lambda count: scheduler.random.randbytes(count).hex()
    os.geteuid = lambda: 1000  # so that boostd goes by XDG_RUNTIME_DIR, and leaves nothing in /run
    for name, module in sys.modules.items():
        if name.startswith("boostd.") and getattr(module, "datetime", None) is datetime.datetime:
            module.datetime = _Datetime
    logging.basicConfig(handlers=[_Log()])
    logging.getLogger("boostd").setLevel(logging.INFO)


_stand_in()
