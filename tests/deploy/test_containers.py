"""What can be checked of the image and of Compose with no Docker engine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from boostd.lab.demo.etcd import free_ports
from boostd.power.simulated import lay_out
from tests.deploy.running import BOOSTD, REPO, serving
from tests.support.prometheus import DASHBOARD

COMPOSE_FILES = [REPO / "docker-compose.yml", REPO / "docker-compose.rapl.yml"]
SERVICES, RAPL_SERVICES = (yaml.safe_load(path.read_text())["services"] for path in COMPOSE_FILES)
DOCKERFILE = (REPO / "deploy/Dockerfile").read_text().replace("\\\n", " ")


def lint(tool, *arguments):
    found = shutil.which(tool, path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if not found:
        pytest.skip(f"needs {tool}")
    result = subprocess.run([found, *map(str, arguments)], capture_output=True, text=True, cwd=REPO)
    assert result.returncode == 0, result.stdout + result.stderr


def instruction(name):
    return json.loads(re.search(rf"^{name} [^\[]*(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def mounts(service):
    return {volume.split(":")[1]: volume.split(":")[0] for volume in service.get("volumes", ())}


def test_the_compose_files_meet_the_schema():
    lint("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *COMPOSE_FILES)


def test_hadolint_finds_nothing():
    lint("hadolint", "deploy/Dockerfile")


def test_shellcheck_finds_nothing():
    lint("shellcheck", "--external-sources", *(REPO / "systemd").glob("*.sh"))


def test_ports_are_published_on_loopback_only():
    ports = [port for s in (*SERVICES.values(), *RAPL_SERVICES.values()) for port in s.get("ports", ())]
    assert len(ports) == len(SERVICES)
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_the_services_find_each_other_and_their_files():
    def read(service, path):
        inside = next(inside for inside in mounts(SERVICES[service]) if path.startswith(inside))
        return yaml.safe_load((REPO / path.replace(inside, mounts(SERVICES[service])[inside])).read_text())

    def published(name):
        first, _, last = SERVICES[name]["ports"][0].split(":")[2].partition("-")
        return [f"{name}:{port}" for port in range(int(first), int(last or first) + 1)]

    lone, fleet = read("prometheus", "/etc/prometheus/prometheus.yml")["scrape_configs"]
    assert lone["static_configs"][0]["targets"] == published("boostd")
    assert [f"{found['names'][0]}:{found['port']}" for found in fleet["dns_sd_configs"]] == published("fleet")
    [source] = read("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert [source["url"].removeprefix("http://")] == published("prometheus")
    [provider] = read("grafana", "/etc/grafana/provisioning/dashboards/boostd.yml")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home.startswith(provider["options"]["path"])
    assert read("grafana", home) == DASHBOARD


def test_the_dashboards_panels_do_not_overlap():
    boxes = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(b["x"] + x, b["y"] + y) for b in boxes for x in range(b["w"]) for y in range(b["h"])]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) < 24


def test_the_images_commands_run_from_only_the_files_that_it_copies(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    let_in = re.findall(r"^!(.*)$", (REPO / ".dockerignore").read_text(), re.MULTILINE)
    for line in re.findall(r"^COPY (?!--)(.*)$", DOCKERFILE, re.MULTILINE):
        for name in shlex.split(line)[:-1]:
            assert name in let_in
            (shutil.copytree if (REPO / name).is_dir() else shutil.copy)(REPO / name, source / name)
    install = shlex.split(re.search(r"/pip (install .*)$", DOCKERFILE, re.MULTILINE)[1])
    # Its dependencies are those of this environment, to spare the download.
    subprocess.run(
        [sys.executable, "-m", "pip", *install, "--no-deps", "--target", site], cwd=source, check=True
    )

    address = f"127.0.0.1:{free_ports(1)[0]}"

    def here(words):
        return [re.sub(r"[0-9.]+:8130", address, word) for word in words]

    command = [site / "bin" / instruction("ENTRYPOINT")[0], *here(instruction("CMD"))]
    health = [sys.executable, *here(instruction("HEALTHCHECK")[1:])]
    with serving(
        command, tmp_path / "log", cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}
    ) as image:
        assert subprocess.run(health).returncode == 0
        assert image.get("/v1/status").json()["simulated"]
        assert image.get("/static/main.js").is_success
    assert subprocess.run(health, capture_output=True).returncode == 1


def test_the_rapl_config_caps_packages_through_the_overrides_mounts(tmp_path):
    service, machine, container = RAPL_SERVICES["boostd"], tmp_path / "machine", tmp_path / "container"
    lay_out(machine / "sys", ["package-0", "package-1"])
    for inside, outside in mounts(service).items():
        if "/" in outside:
            origin = REPO / outside if outside.startswith(".") else machine / outside[1:]
            shutil.copytree(origin, container / inside[1:], symlinks=True)
    *command, config = service["command"]
    config = container / config[1:]
    text = config.read_text().replace('= "/', f'= "{container}/').replace("0.0.0.0:8130", "127.0.0.1:0")
    config.write_text(re.sub(r"spark = \S+", "push = true", text))

    with serving([*BOOSTD, *command, config], tmp_path / "log") as daemon:
        assert daemon.get("/readyz").is_success
    limits = container.glob("host/sys/devices/virtual/powercap/*/*/constraint_*_power_limit_uw")
    assert [int(limit.read_text()) for limit in limits] == [30_000_000] * 4
