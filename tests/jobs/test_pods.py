"""Pods as the kubelet lays them out, in trees of plain files."""

import pytest

from boostd.jobs.pods import PodSearch
from tests.support.cgroups import end_job, write_cgroup

UID = "0e760759-7576-4c0b-89d0-bf5c9539026e"
SLICED = UID.replace("-", "_")
PAUSE, FIRST, SECOND = (digit * 64 for digit in "abc")
LAYOUTS = {
    "cgroupfs, version 1": (f"cpuset/kubepods/pod{UID}", "{}"),
    "cgroupfs, with a cgroupRoot": (f"cpuset/root/kubepods/besteffort/pod{UID}", "{}"),
    "cgroupfs, version 2": (f"kubepods/burstable/pod{UID}", "{}"),
    "systemd and containerd": (f"kubepods.slice/kubepods-pod{SLICED}.slice", "cri-containerd-{}.scope"),
    "systemd and CRI-O": (
        f"kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod{SLICED}.slice",
        "crio-{}.scope",
    ),
    "kind": (
        "kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-besteffort.slice/"
        f"kubelet-kubepods-besteffort-pod{SLICED}.slice",
        "cri-containerd-{}.scope",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_pod_is_where_its_containers_are_and_outlasts_them(tmp_path, looks, layout):
    path, container_name = LAYOUTS[layout]
    pod, logs = tmp_path / "cgroup" / path, tmp_path / "log"

    def add(folder, cpus, **files):
        cpusets = {"cpuset.cpus": cpus}
        if not path.startswith("cpuset"):
            cpusets |= {"cpuset.cpus.effective": cpus, "cgroup.events": "populated 1\nfrozen 0"}
        return write_cgroup(folder, cpusets | files)

    def start(container_id):
        (logs / f"containers/web-0_shop_main-{container_id}.log").symlink_to("/nowhere")
        add(pod / f"crio-conmon-{container_id}.scope", "0-7", **{"cgroup.procs": 1})
        return add(pod / container_name.format(container_id), "5", **{"cgroup.procs": 1})

    for folder in (f"pods/shop_web-0_{UID}", "pods/shop_deleted_1234", "containers"):
        (logs / folder).mkdir(parents=True)
    add(pod, "0-7")
    add(pod / container_name.format(PAUSE), "0-7", **{"cgroup.procs": 1})
    look = looks(PodSearch(tmp_path / "cgroup", logs))
    assert [job.state for job in look().values()] == ["empty"]

    first = start(FIRST)
    [(name, job)] = look().items()
    assert (name, job.user, job.state, job.packages) == ("shop.web-0", "shop", "running", ("package-1",))
    end_job(first)
    assert (look()[name].state, look()[name].identity) == ("empty", job.identity)
    start(SECOND)
    assert look() == {name: job}
    end_job(pod)
    assert look() == {}
