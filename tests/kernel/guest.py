"""Two sockets under QEMU's software emulation, with Linux's own RAPL driver and no network device."""

import json
import os
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

from tests.kernel import build
from tests.kernel.registers import FIRMWARE_VALUE, LOCKED, Registers
from tests.support.waiting import wait_for

PACKAGES = ("package-0", "package-1")
_REGISTERS = "/sys/kernel/debug/rapl_registers"
_TOOLS = ("qemu-system-x86_64", "mmdebstrap", "mke2fs", "gcc-12", "apt-get", "setpriv")
_QEMU = """
setpriv --pdeathsig KILL qemu-system-x86_64 -accel tcg,thread=multi -M q35 -m 2048
-cpu Skylake-Server,check=off -smp 2,sockets=2 -nodefaults -nic none -display none -no-reboot
-device virtio-serial-pci -chardev stdio,id=agent,signal=off -device virtserialport,chardev=agent
"""
_KERNEL_ARGUMENTS = (
    "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests init_on_alloc=0 "
    # A busy host stalls the guest's CPUs, and can make it misjudge the rate of their cycle counter.
    "nosoftlockup no_timer_check rcupdate.rcu_cpu_stall_suppress=1 tsc=unstable clocksource=hpet"
)


def eventually(look, what, seconds=300):
    """Each look costs the guest some of its little CPU time."""
    return wait_for(look, what, seconds, pause_seconds=0.3)


def by_hotplug(machine):
    machine.take_offline("package-1")
    machine.bring_online("package-1")


def by_reload(machine):
    machine.unload_driver()
    machine.load_driver()


class Guest:
    sysfs = "/sys"

    def __init__(self, qemu, console, series):
        self.series = series
        self._qemu, self._console = qemu, console
        self._numbers = count(1)
        self._answer(0)

    def call(self, function, *arguments):
        """Call a function of inside/agent.py."""
        number = next(self._numbers)
        print(json.dumps([number, function, arguments]), file=self._qemu.stdin, flush=True)
        answer = self._answer(number)
        if "error" in answer:
            raise OSError(answer["errno"], answer["error"]) if "errno" in answer else RuntimeError(answer)
        return answer["value"]

    def _answer(self, number):
        for answer in map(json.loads, self._qemu.stdout):
            if answer["number"] == number:  # an earlier one is for a test that timed out
                return answer
        pytest.fail(f"the guest has stopped:\n{self._console.read_text(errors='replace')[-3000:]}")

    def run(self, script, *, expect=0):
        """Run shell text as root, and return all that it printed."""
        code, said = self.call("shell", script)
        assert expect in (None, code), f"{script}: exit {code}\n{said}"
        return said.strip()

    def read(self, path):
        return self.call("read", path)

    def write(self, path, text):
        self.call("write", path, str(text))

    def listing(self, path):
        return self.call("listing", path)

    def identity(self, path):
        return self.run(f"stat --format='%i %y' {path}")

    def get(self, path):
        """The status code and the text of the daemon's answer. Both are None while it does not listen."""
        try:
            return self.call("get", path)
        except ConnectionError:
            return None, None

    def status(self):
        return json.loads(
            eventually(lambda: (got := self.get("/v1/status"))[0] == 200 and got[1], "a status")
        )

    def start(self, arguments):
        return Command(self, arguments, f"/tmp/{next(self._numbers)}.log")

    def boostd(self, arguments, *, expect=0):
        return self.start(arguments).wait(expect)

    def registers(self, package):
        return Registers.of(self._value(package))

    def caps(self):
        """The most that each package may draw, by its register."""
        return [self.registers(package).cap_watts for package in PACKAGES]

    def writes(self):
        """Each write of a register since the boot: seconds, the package, and what it then held."""
        rows = map(str.split, self.read(f"{_REGISTERS}/writes").splitlines())
        return [(int(ns) / 1e9, PACKAGES[int(n)], Registers.of(int(value, 16))) for ns, n, value in rows]

    def set_demand(self, package, watts):
        self.write(f"{_REGISTERS}/{package}/demand_watts", watts)

    def lock(self, package):
        self._set_value(package, self._value(package) | LOCKED)

    def unlock(self, package):
        self._set_value(package, self._value(package) & ~LOCKED)

    def take_offline(self, package):
        self.write(f"/sys/devices/system/cpu/cpu{PACKAGES.index(package)}/online", 0)

    def bring_online(self, package):
        self.write(f"/sys/devices/system/cpu/cpu{PACKAGES.index(package)}/online", 1)

    def unload_driver(self):
        self.run("modprobe --remove intel_rapl_msr")

    def load_driver(self):
        self.run("modprobe intel_rapl_msr")

    def reset_packages(self):
        """Both are online and busy, as the firmware leaves them, and the driver is not loaded."""
        self.bring_online("package-1")
        self.unload_driver()
        for package in PACKAGES:
            self._set_value(package, FIRMWARE_VALUE)
            self.set_demand(package, 160)

    def _value(self, package):
        return int(self.read(f"{_REGISTERS}/{package}/limits"), 16)

    def _set_value(self, package, value):
        self.write(f"{_REGISTERS}/{package}/limits", hex(value))


class Command:
    """boostd's command line, in a fork of a process that has imported it."""

    def __init__(self, guest, arguments, log_path):
        self._guest, self._log_path = guest, log_path
        self._pid = guest.call("fork_boostd", shlex.split(arguments), log_path)

    def said(self):
        return self._guest.read(self._log_path)

    def is_running(self):
        return self._guest.call("exit_code", self._pid) is None

    def wait(self, expect=0):
        eventually(lambda: not self.is_running(), "boostd to end")
        code, said = self._guest.call("exit_code", self._pid), self.said()
        assert expect in (None, code) and "Traceback" not in said, f"exit {code}\n{said}"
        return said

    def starve(self, seconds):
        """Let it run for a while, and then give it no CPU time."""
        self._guest.run(f"sleep 3; kill -STOP {self._pid}; sleep {seconds}; kill -CONT {self._pid}")

    def stop(self, how=signal.SIGTERM, expect=0):
        self._guest.call("kill", self._pid, how)
        return self.wait(expect)


@contextmanager
def booted(series, folder):
    """Whatever the guest writes is gone when it stops."""
    missing = [tool for tool in _TOOLS if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        pytest.skip(f"the guest needs Debian 12 and {', '.join(missing) or 'root'}")
    kernel, root, console = build.kernel(series), build.root(), folder / "console.log"
    command = _QEMU.split()
    command += ["-kernel", kernel / "vmlinuz", "-initrd", kernel / "initrd", "-append", _KERNEL_ARGUMENTS]
    command += ["-serial", f"file:{console}"]
    for disk in (root / "disk", build.overlay(root / "tree", folder)):
        command += ["-drive", f"file={disk},format=raw,if=virtio,snapshot=on"]
    console.touch()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as qemu:
        try:
            yield Guest(qemu, console, series)
        finally:
            qemu.kill()
