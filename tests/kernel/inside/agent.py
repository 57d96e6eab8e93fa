"""Runs in the guest, and calls the functions below for the tests: a line of JSON in, a line of JSON out."""

import io
import json
import os
import subprocess
import sys
import traceback
from contextlib import redirect_stdout, suppress
from functools import cache
from http.client import HTTPConnection
from pathlib import Path


def read(path):
    return Path(path).read_text()


def write(path, text):
    Path(path).write_text(text)


def listing(path):
    return sorted(entry.name for entry in Path(path).iterdir())


def shell(script):
    with Path("/run/agent.out").open("w+", errors="replace") as output:  # a daemon may keep a pipe open
        code = subprocess.call(["sh", "-ec", script], stdout=output, stderr=output)
        output.seek(0)
        return code, output.read()


def get(path):
    connection = HTTPConnection("127.0.0.1", 8130, timeout=120)
    try:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


@cache
def _imported_main():
    """Under emulation, importing boostd takes far longer than most of its commands do."""
    from boostd.cli.main import main

    for command in ("run", "check", "reset", "probe", "zones"):
        sys.argv = ["boostd", command, "--help"]
        with suppress(SystemExit), redirect_stdout(io.StringIO()):
            main()
    return main


def fork_boostd(arguments, log_path):
    main = _imported_main()
    with Path(log_path).open("w") as log:
        if pid := os.fork():
            return pid
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
    sys.argv, code = ["boostd", *arguments], 0
    try:
        main()
    except SystemExit as ended:
        code = ended.code or 0
    except BaseException:
        traceback.print_exc()
        code = 1
    finally:
        sys.stdout.flush()
        os._exit(code)


def exit_code(pid):
    """None while it runs. The process is never reaped, so that its id stays its own."""
    ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    return ended and (ended.si_status if ended.si_code == os.CLD_EXITED else -ended.si_status)


def kill(pid, signal):
    os.kill(pid, signal)


def _serve():
    [port] = Path("/dev").glob("vport*")
    descriptor = os.open(port, os.O_RDWR)
    with os.fdopen(descriptor) as requests, os.fdopen(descriptor, "w") as answers:
        print(json.dumps({"number": 0}), file=answers, flush=True)
        for number, name, arguments in map(json.loads, requests):
            try:
                answer = {"value": globals()[name](*arguments)}
            except OSError as error:
                answer = {"errno": error.errno, "error": str(error)}
            except Exception:
                answer = {"error": traceback.format_exc()}
            print(json.dumps({"number": number, **answer}), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
