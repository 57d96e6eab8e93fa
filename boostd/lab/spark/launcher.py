"""Starts a workload as a real Spark application on loopback, and leaves nothing of it behind."""

import contextlib
import importlib.util
import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO

from boostd.errors import BoostdError, InputError, needs_extra
from boostd.lab.spark.workloads import WORKLOADS

_MIN_JAVA_VERSION = 17
_START_SECONDS = 300.0
_STOP_SECONDS = 60.0
_POLL_SECONDS = 0.05
_LOOPBACK = "127.0.0.1"
_SETTINGS = (
    ("spark.driver.host", _LOOPBACK),
    ("spark.driver.bindAddress", _LOOPBACK),
    ("spark.port.maxRetries", "0"),  # fail on a taken port, where Spark would quietly take the next
    ("spark.ui.killEnabled", "false"),
    ("spark.ui.showConsoleProgress", "false"),
    ("spark.eventLog.enabled", "true"),
    ("spark.eventLog.rolling.enabled", "false"),
    ("spark.eventLog.compress", "false"),
    ("spark.sql.adaptive.enabled", "false"),  # it picks task counts by timing, and runs must match
    # The quick compiler alone: the JVM starts sooner, and its pace does not drift while it warms up.
    ("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"),
)


class SparkApp:
    """A launched application. `pid` is its Python driver's; the JVM is a child of that."""

    def __init__(
        self, name: str, driver: subprocess.Popen[bytes], ready: IO[bytes], output: IO[bytes], folder: Path
    ) -> None:
        self.name = name
        self.pid = driver.pid
        self._driver = driver
        self._ready = ready
        self._output = output
        self._folder = folder
        self._announced: tuple[str, str | None] | None = None

    @property
    def ui_url(self) -> str:
        """Where the UI and the REST API listen. Waits until the application is ready."""
        url = self._announcement(_START_SECONDS)[1]
        if url is None:
            raise ValueError(f"{self.name} was launched without a UI")
        return f"http://{_LOOPBACK}:{url.rpartition(':')[2]}"

    @property
    def log_path(self) -> Path:
        """The event log, which is whole once the application has stopped, and changes its name then."""
        whole = self._folder / self._announcement(_START_SECONDS)[0]
        return whole if whole.exists() else whole.with_name(f"{whole.name}.inprogress")

    @property
    def is_running(self) -> bool:
        # The driver is not reaped here: until it is, no stranger can take the id of its process group.
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return self._driver.returncode is None and os.waitid(os.P_PID, self.pid, flags) is None

    @property
    def is_ready(self) -> bool:
        """Whether `wait_until_ready` would return, or raise, at once."""
        return bool(select.select([self._ready], [], [], 0)[0])

    def wait_until_ready(self, timeout_seconds: float = _START_SECONDS) -> None:
        """Wait until Spark is up and the workload has begun."""
        self._announcement(timeout_seconds)

    def wait(self, timeout_seconds: float = float("inf")) -> bool:
        """Whether the workload came to its end in that time. Its failure is an error."""
        if not self._ends_within(timeout_seconds):
            return False
        self.stop()
        if self._driver.returncode != 0:
            raise self._failure("failed")
        return True

    def ask_to_rest(self) -> None:
        """Have a repeating workload end its current run and start no other. Spark stays up."""
        assert self._driver.stdin
        with contextlib.suppress(BrokenPipeError):
            os.write(self._driver.stdin.fileno(), b"\n")

    def ask_to_stop(self) -> None:
        """Begin a clean stop and return, so that several applications can stop at once."""
        assert self._driver.stdin
        self._driver.stdin.close()

    def stop(self, timeout_seconds: float = _STOP_SECONDS) -> None:
        """Stop cleanly, so that the event log is whole. Whatever is left after the timeout is killed."""
        if self._driver.returncode is not None:
            return
        try:
            self.ask_to_stop()
            if self.is_ready:  # one that is still starting has nothing to lose
                os.killpg(self.pid, signal.SIGCONT)
                self._ends_within(timeout_seconds)
                with contextlib.suppress(BoostdError):
                    self._announcement(0)  # so that the log's path is known after the pipe has closed
        finally:
            os.killpg(self.pid, signal.SIGKILL)
            self._driver.wait()

    def _ends_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while self.is_running and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        return not self.is_running

    def _announcement(self, timeout_seconds: float) -> tuple[str, str | None]:
        if self._announced is None:
            if self._ready.closed:
                raise self._failure("was stopped before it was ready")
            if not select.select([self._ready], [], [], timeout_seconds)[0]:
                raise self._failure(f"did not start in {timeout_seconds:g} s")
            if not (message := self._ready.read()):
                raise self._failure("did not start")
            app_id, ui_url = json.loads(message)
            self._announced = (app_id, ui_url)
        return self._announced

    def _failure(self, what: str) -> BoostdError:
        said = "" if self._output.closed else _last_complaint(self._output)
        advice = "Check that Java works, that memory is free and that the UI port is not taken."
        return BoostdError(f'Spark application "{self.name}" {what}{said and ": "}{said}. {advice}')


def _last_complaint(output: IO[bytes]) -> str:
    """The last line of Spark's output that names an exception, or else its last line."""
    size = os.fstat(output.fileno()).st_size
    tail = os.pread(output.fileno(), 2**16, max(0, size - 2**16)).decode(errors="replace")
    if "JAVA_GATEWAY_EXITED" in tail and (from_java := tail.partition("Traceback")[0].split()):
        return " ".join(from_java).strip(": .")[:400]  # pyspark says only that Java has gone
    lines = [line for line in tail.splitlines() if line.strip()]
    complaints = [line for line in lines if re.search(r"(Exception|Error)\b", line) and line[0] not in " \t"]
    return (complaints or lines or [""])[-1].strip(": .")[:400]


def check_spark() -> None:
    """Raise a BoostdError that says what to install, unless Spark can run here."""
    with needs_extra("spark"):
        if importlib.util.find_spec("pyspark") is None:
            raise ModuleNotFoundError(name="pyspark")
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(f"{home}/bin/java" if home else "java")
    remedy = f"Install Java {_MIN_JAVA_VERSION} or 21 (Debian: apt install openjdk-17-jre-headless)"
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise BoostdError(f"Spark needs Java, and there is none {where}. {remedy}, or set JAVA_HOME.")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace").stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if version and int(version[1]) < _MIN_JAVA_VERSION:
        raise BoostdError(f"{java} is Java {version[1]}, which is too old for Spark. {remedy}.")


@contextlib.contextmanager
def launch(
    workload: str,
    log_folder: Path,
    *,
    name: str | None = None,
    ui_port: int | None = 0,
    repeat: bool = False,
    cores: int = 1,
    cpus: Collection[int] | None = None,
    scale: float = 1.0,
    settings: Mapping[str, str] | None = None,
) -> Iterator[SparkApp]:
    """Start a workload and return at once, so that several can start side by side.

    A `ui_port` of 0 takes a free port, and None runs no UI. With `repeat` the workload runs again and
    again until it is stopped. It runs `cores` tasks at once, pinned to `cpus` if those are given.
    The event log gets a new folder inside `log_folder`. `settings` are Spark's own.
    """
    if workload not in WORKLOADS:
        raise InputError(f'there is no workload "{workload}". Choose from {", ".join(WORKLOADS)}.')
    check_spark()
    log_folder.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{workload}-", dir=log_folder)).resolve()
    with contextlib.ExitStack() as stack:
        scratch = tempfile.mkdtemp(prefix="boostd-spark-")
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        output = stack.enter_context(tempfile.TemporaryFile())
        read_fd, ready_fd = os.pipe()
        ready = stack.enter_context(os.fdopen(read_fd, "rb", buffering=0))
        all_settings = {
            **dict(_SETTINGS),
            "spark.master": f"local[{cores}]",
            "spark.app.name": name or workload,
            "spark.ui.enabled": str(ui_port is not None).lower(),
            "spark.ui.port": str(ui_port or 0),
            "spark.eventLog.dir": folder.as_uri(),
            "spark.local.dir": scratch,
            **(settings or {}),
        }
        order = {
            "workload": workload,
            "repeat": repeat,
            "scale": scale,
            "cpus": sorted(cpus or ()),
            "settings": all_settings,
            "scratch": scratch,
            "ready_fd": ready_fd,
        }
        with os.fdopen(ready_fd, "wb"):
            driver = _start_driver(order, ready_fd, output)
        app = SparkApp(name or workload, driver, ready, output, folder)
        stack.callback(app.stop)
        yield app


def _start_driver(order: Mapping[str, object], ready_fd: int, output: IO[bytes]) -> subprocess.Popen[bytes]:
    # The user's own Spark settings could point the application at a cluster, or open it to the network.
    foreign = ("SPARK_", "PYSPARK_", "HADOOP_", "YARN_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    environment |= {
        "SPARK_LOCAL_IP": _LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": _LOOPBACK,
        "PYSPARK_PYTHON": sys.executable,
        "OPENBLAS_NUM_THREADS": "1",
    }
    # In its own session, Ctrl-C reaches the launcher alone, which then stops it in good order.
    return subprocess.Popen(
        [sys.executable, "-m", "boostd.lab.spark.driver", json.dumps(order)],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        pass_fds=[ready_fd],
        env=environment,
        start_new_session=True,
    )
