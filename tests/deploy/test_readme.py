"""The README's path for a server, typed as it stands, under real systemd and on the model of the driver."""

import json
import re
import tomllib

import pytest

from boostd.power.simulated_draw import Draw, set_draw
from tests.deploy.running import REPO
from tests.support import debian, kernel
from tests.support.cgroups import add_machine
from tests.support.nspawn import booted
from tests.support.powercap import limits
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(1800)  # it may have to build the machine, or wait for another to halt

STAND_IN_SLURMD = "[Service]\nExecStart=/bin/sleep infinity\n"


def server_path():
    section = (REPO / "README.md").read_text().partition("## Run it on a server")[2]
    return re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].splitlines()


def test_the_path_for_a_server_ends_with_the_watts_where_they_are_drawn(tmp_path):
    busy, light = add_machine(plain := tmp_path / "plain", [[0], [1]])
    for zone in (busy, light):
        set_draw(zone, Draw(demand_watts=160, floor_watts=58, lag_seconds=0.3))
    debian.copy_clone(tmp_path / "clone")
    with (
        kernel.mounted(plain, tmp_path / "sys") as sysfs,
        booted({"/zones": sysfs, "/clone": tmp_path / "clone"}, tmp_path / "console.log") as machine,
    ):
        for folder in ("class", "devices/virtual", "devices/system/cpu"):
            machine.run(f"mount --bind /zones/{folder} /sys/{folder}")
        machine.write(
            "/etc/pip.conf", "[global]\nno-index = true\nfind-links = /wheels\n"
        )  # there is no network
        said = [machine.run(f"cd /clone; {line}") for line in server_path()]
        assert len(said) < 10 and "package-1" in said[-1]
        power = tomllib.loads(machine.run("cat /etc/boostd/boostd.toml"))["power"]
        assert 58 <= power["base_watts"] <= 70 and power["settle_seconds"] >= 0.3

        set_draw(light, Draw(demand_watts=70, floor_watts=58))
        machine.run("sudo boostd budget 240")
        assert max(limits(busy)) + max(limits(light)) <= 240
        wait_for(lambda: limits(busy)[0] >= 140, "the unused watts to move", seconds=120)
        assert json.loads(machine.run("boostd status --json"))["cap_watts"] <= 240

        machine.write("/etc/systemd/system/slurmd.service", STAND_IN_SLURMD)
        machine.run("cp -r /clone/deploy/slurm/slurmd.service.d /etc/systemd/system; systemctl daemon-reload")
        machine.run("systemctl stop boostd; systemctl start slurmd; systemctl is-active boostd")
        machine.run("systemctl stop boostd; systemctl is-active slurmd; systemctl stop slurmd")
        machine.run("echo broken >>/etc/boostd/boostd.toml")
        assert "slurmd.service failed" in machine.run("systemctl start slurmd", expect=1)
