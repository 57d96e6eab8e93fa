"""A demo's daemon, on a thread, so that the main one is free to draw."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from boostd.api.server import ApiServer
from boostd.daemon.assembly import open_daemon
from boostd.daemon.config.keys import Config
from boostd.daemon.loop import Daemon
from boostd.daemon.snapshot import Status


@dataclass(frozen=True)
class Background:
    daemon: Daemon
    url: str
    ended: Future[None]

    def status(self) -> Status:
        return self.daemon.snapshot.status


@contextmanager
def in_background(
    config: Config,
    rounds: int | None,
    config_path: Path | None = None,
    applications: Callable[[Daemon], AbstractContextManager[object]] = nullcontext,
) -> Iterator[Background]:
    """Yields after the first round. The daemon's failure is raised here.

    `applications` is entered on the round's own thread, so that it has begun before the second round.
    """
    ready = threading.Event()
    with (
        open_daemon(config, config_path) as daemon,
        ApiServer(daemon, config.server) as api,
        ThreadPoolExecutor() as pool,
    ):
        try:
            with ExitStack() as playing:

                def begin() -> None:
                    playing.enter_context(applications(daemon))
                    ready.set()

                ended = pool.submit(daemon.run, rounds, begin)
                ended.add_done_callback(lambda _: ready.set())
                ready.wait()
                if ended.done():
                    ended.result()
                api.start()
                yield Background(daemon, api.url, ended)
        finally:
            daemon.stop()
        ended.result()
