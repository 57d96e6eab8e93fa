"""A real one-node Slurm with two sockets of one CPU, in a network namespace of its own."""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from boostd.lab.demo.processes import end, start_child
from tests.support.cgroups import REAL, remove_tree, require_real_cpusets
from tests.support.waiting import wait_for

SHIPPED = Path(__file__).parents[2] / "deploy/slurm"
# With one address alone, Slurm cannot resolve localhost.
_NAMESPACE = "ip link set lo up; ip addr add 127.0.0.2/8 dev lo; hostname localhost; echo up; exec cat"
_CLUSTER = """
ClusterName=test
SlurmctldHost=localhost
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.sock,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=1
NodeName={node} NodeHostname=localhost Sockets=2 CoresPerSocket=1 ThreadsPerCore=1
PartitionName=all Nodes=ALL Default=YES
PartitionName=shared Nodes=ALL OverSubscribe=FORCE:4
"""


class Slurm:
    def __init__(self, folder, namespace):
        self.folder = folder
        self.prefix = ["nsenter", f"--target={namespace}", "--net", "--uts"]
        self.prefix += ["env", f"SLURM_CONF={folder}/slurm.conf"]

    def run(self, *command, check=True):
        result = subprocess.run(
            [*self.prefix, *map(str, command)], cwd=self.folder, capture_output=True, text=True, timeout=60
        )
        assert not check or result.returncode == 0, result.stderr
        return result.stdout.strip()

    def submit(self, script, *options):
        return self.run("sbatch", "--parsable", "--ntasks=1", "--requeue", *options, f"--wrap={script}")

    def jobs(self, state="all"):
        return set(self.run("squeue", "--noheader", "--format=%A", f"--states={state}").split())


@contextmanager
def running_slurm():
    if not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "ip", "nsenter"))):
        pytest.skip("Slurm is not installed: it needs the packages slurm-wlm, munge and iproute2")
    if require_real_cpusets() == REAL:
        pytest.skip("this Slurm set-up needs cgroup v1")
    node = f"boostd{os.getpid()}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        cluster = _CLUSTER.format(folder=folder, node=node)
        (folder / "slurm.conf").write_text((SHIPPED / "slurm.conf").read_text() + cluster)
        (folder / "cgroup.conf").write_text(
            (SHIPPED / "cgroup.conf").read_text() + "CgroupPlugin=cgroup/v1\n"
        )
        command = ["unshare", "--net", "--uts", "sh", "-c", _NAMESPACE]
        namespace = stack.enter_context(subprocess.Popen(command, stdin=-1, stdout=-1, text=True))
        assert namespace.stdout.readline() == "up\n"
        slurm, daemons = Slurm(folder, namespace.pid), []
        stack.callback(lambda: [remove_tree(tree) for tree in REAL.glob(f"*/slurm_{node}")])
        stack.callback(end, daemons)

        def start(*command):
            daemons.append(start_child([*slurm.prefix, *command], folder / f"{command[0]}.log"))

        slurm.run("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={folder}/munge.sock", *files)
        wait_for((folder / "munge.sock").exists, seconds=60)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", node)
        wait_for(lambda: slurm.run("sinfo", "--noheader", "--format=%t", check=False) == "idle", seconds=90)
        try:
            yield slurm
        finally:
            slurm.run("scancel", *slurm.jobs(), check=False)
            wait_for(lambda: not slurm.jobs("RUNNING,SUSPENDED,COMPLETING"), seconds=60)
