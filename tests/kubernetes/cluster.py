"""A real kubelet, API server and containerd, in namespaces of their own with no way out to a network."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.deploy.running import REPO
from tests.support import debian
from tests.support.cgroups import REAL, remove_tree, require_real_cpusets
from tests.support.nspawn import debian_root
from tests.support.waiting import wait_for

_PATH = os.pathsep.join(filter(None, [debian.PATH, os.environ.get("BOOSTD_KUBERNETES_BIN")]))
_ENVIRONMENT = {"PATH": _PATH, "KUBECONFIG": "/run/cluster/kubeconfig", "HOME": "/run/cluster"}
_TOOLS = "kubelet kube-apiserver kubectl etcd containerd runc buildah mmdebstrap ip curl /usr/lib/cni/ptp"
_UNSHARE = "unshare --net --mount --propagation private --pid --fork --kill-child --mount-proc --uts --ipc"


class Cluster:
    def __init__(self, init_pid):
        self._init_pid = init_pid

    def run(self, script, *, stdin="", check=True):
        """Run shell text on the node, and return all that it printed."""
        result = subprocess.run(
            ["nsenter", f"--target={self._init_pid}", "--all", "sh", "-ec", script],
            env=_ENVIRONMENT,
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )
        assert not check or result.returncode == 0, f"{script}\n{result.stdout}"
        return result.stdout.strip()

    def pods(self, namespace):
        return json.loads(self.run(f"kubectl get pods --namespace {namespace} --output json"))["items"]


@contextmanager
def running_cluster(folder, zones):
    """`zones` stands in for /sys in the node's powercap folders. The daemons' logs go to `folder`."""
    if missing := [tool for tool in _TOOLS.split() if not shutil.which(tool, path=_PATH)]:
        pytest.skip(f"a kubelet needs {', '.join(missing)}: see docs/developers/development.md")
    if require_real_cpusets() == REAL:
        pytest.skip("this kubelet's set-up needs cgroup v1")
    _build_images(folder)
    with ExitStack() as stack:
        cgroup = stack.enter_context(_own_cgroup())
        log = stack.enter_context((log_path := folder / "node.log").open("w"))
        command = ["setpriv", "--pdeathsig", "KILL", *_UNSHARE.split(), Path(__file__).with_name("node.sh")]
        node = stack.enter_context(
            subprocess.Popen([*command, folder, zones, cgroup], env=_ENVIRONMENT, stdout=log, stderr=log)
        )
        stack.callback(node.kill)

        def has_started():
            assert node.poll() is None, log_path.read_text()[-3000:]
            return (folder / "started").exists()

        wait_for(has_started, "the cluster to start", seconds=600)
        cluster = Cluster(psutil.Process(node.pid).children()[0].pid)
        cluster.run("kubectl wait --for=create --timeout=200s node/node")
        cluster.run("kubectl wait --for=condition=Ready --timeout=200s node/node")
        yield cluster


def _build_images(folder):
    command = [*_UNSHARE.split(), Path(__file__).with_name("images.sh"), REPO, debian_root(), debian.wheels()]
    debian.run(*command, cwd=folder, env={"PATH": _PATH})


@contextmanager
def _own_cgroup():
    name = f"boostd{os.getpid()}"
    folders = {hierarchy.resolve() / name for hierarchy in REAL.iterdir()}
    try:
        for folder in folders:
            folder.mkdir()
        for file in ("cpuset.cpus", "cpuset.mems"):
            (REAL / "cpuset" / name / file).write_text((REAL / "cpuset" / file).read_text())
        yield name
    finally:
        for folder in folders:
            remove_tree(folder)
