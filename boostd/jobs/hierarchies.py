"""Version 1 of cgroups has a tree for each controller, and a job has the same path in each of them."""

from functools import lru_cache

from boostd.jobs.files import names_in

_TREE_NAMES = frozenset(
    ("blkio", "cpu", "cpuacct", "cpuset", "devices", "freezer", "hugetlb", "memory", "misc")
) | {"net_cls", "net_prio", "perf_event", "pids", "rdma", "systemd", "unified"}


@lru_cache(maxsize=4096)
def split_at_tree(folder: str) -> tuple[str, str] | None:
    """The parts of the path before and after a tree's name, such as "cpu,cpuacct". None for version 2."""
    steps = folder.split("/")
    for index, step in enumerate(steps):
        if _TREE_NAMES.issuperset(step.split(",")):
            return "/".join(steps[:index]), "/".join(steps[index + 1 :])
    return None


def folders_by_controller(folder: str) -> dict[str, str]:
    """Where the same cgroup would be in each tree. It need not exist in all of them."""
    if not (parts := split_at_tree(folder)):
        return {}
    mounts, path = parts
    return {
        controller: f"{mounts}/{name}/{path}" for name in names_in(mounts) for controller in name.split(",")
    }
