"""The shipped manifests and Dockerfile under a real kubelet, on the FUSE model. The tests run in order."""

import json
import shlex

import pytest
import yaml

from boostd.power.simulated_draw import Draw, set_draw
from tests.deploy.running import REPO
from tests.kubernetes.cluster import running_cluster
from tests.support import kernel
from tests.support.cgroups import add_machine
from tests.support.powercap import limits
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(1800)  # it may have to build a Debian root

MANIFESTS = REPO / "deploy/kubernetes/boostd.yaml"
PINNED_POD = REPO / "deploy/kubernetes/counting-pod.example.yaml"
BUDGET_WATTS = 300
JOBS = """
kubectl create namespace jobs
kubectl label namespace jobs pod-security.kubernetes.io/enforce=privileged
kubectl wait --for=create --timeout=200s --namespace jobs serviceaccount/default
"""
UNPINNED_POD = """
apiVersion: v1
kind: Pod
metadata: {name: floating}
spec:
  automountServiceAccountToken: false
  containers: [{name: work, image: "localhost/boostd:local", command: [sleep, infinity]}]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def zones(folder):
    made = add_machine(folder / "plain", [[0], [1]])
    for zone in made:
        set_draw(zone, Draw(demand_watts=160))
    return made


@pytest.fixture(scope="module")
def node(folder, zones):
    with kernel.mounted(folder / "plain", folder / "sys") as sysfs, running_cluster(folder, sysfs) as cluster:
        yield cluster


@pytest.fixture
def cluster(node):
    yield node
    logs = "kubectl logs --namespace boostd --selector app.kubernetes.io/name=boostd --tail 50"
    print(node.run(f"kubectl get events --all-namespaces; {logs}", check=False))


def eventually(look, what):
    return wait_for(look, what, seconds=240, pause_seconds=0.5)


def ready_daemon(cluster, but=None):
    def look():
        for pod in cluster.pods("boostd"):
            is_ready = any(container["ready"] for container in pod["status"].get("containerStatuses", ()))
            if is_ready and pod["metadata"]["name"] != but:
                return pod
        return None

    return eventually(look, "boostd's pod to be ready")


def apps_seen_by(cluster, daemon):
    status = json.loads(cluster.run(f"curl --silent --fail {daemon['status']['podIP']}:8130/v1/status"))
    return {app["name"]: app for app in status["apps"]}


def counted(cluster, daemon):
    return apps_seen_by(cluster, daemon).get("jobs.counting", {}).get("tasks") or 0


def test_the_manifests_are_admitted_with_no_warning_but_only_in_their_own_namespace(cluster):
    assert "Warning" not in cluster.run(f"kubectl apply --warnings-as-errors --filename {MANIFESTS}")
    daemon_set = list(yaml.safe_load_all(MANIFESTS.read_text()))[-1]
    daemon_set["metadata"]["namespace"] = "default"
    said = cluster.run("kubectl apply --dry-run=server --filename -", stdin=json.dumps(daemon_set))
    assert "would violate PodSecurity" in said


def test_a_node_is_capped_once_it_has_the_label(cluster, zones):
    assert not cluster.pods("boostd") and list(map(limits, zones)) == [(165, 198)] * 2
    cluster.run("kubectl label node node boostd=enabled")
    ready_daemon(cluster)
    assert sum(max(limits(zone)) for zone in zones) <= BUDGET_WATTS
    assert "package-1" in cluster.run("kubectl exec --namespace boostd daemonset/boostd -- boostd status")


def test_a_pinned_pod_and_an_unpinned_one_are_found_and_one_sends_a_count(cluster):
    daemon = ready_daemon(cluster)
    cluster.run(JOBS)
    cluster.run(f"kubectl apply --namespace jobs --filename {PINNED_POD}")
    cluster.run("kubectl apply --namespace jobs --filename -", stdin=UNPINNED_POD)

    def are_placed():
        places = {name: app["zones"] for name, app in apps_seen_by(cluster, daemon).items()}
        return places.get("jobs.counting") == ["package-1"] and "package-0" in places.get("jobs.floating", ())

    eventually(are_placed, "both pods to be found")
    eventually(lambda: counted(cluster, daemon) > 0, "a count")
    assert not apps_seen_by(cluster, daemon)["jobs.floating"]["has_counter"]


def test_the_liveness_probe_fails_once_the_mounted_folder_is_empty_as_after_a_reload(cluster, folder, zones):
    def has_failed():
        return "FileNotFoundError" in cluster.run("kubectl get events --namespace boostd --output json")

    probe = ready_daemon(cluster)["spec"]["containers"][0]["livenessProbe"]["exec"]["command"]
    cluster.run(f"kubectl exec --namespace boostd daemonset/boostd -- {shlex.join(probe)}")
    assert not has_failed()
    hidden = zones[0].parent.rename(folder / "hidden")
    try:
        eventually(has_failed, "the probe to fail")
    finally:
        hidden.rename(zones[0].parent)
    ready_daemon(cluster)


def test_a_new_daemon_takes_the_counts_of_a_pod_that_ran_on(cluster):
    old = ready_daemon(cluster)["metadata"]["name"]
    changed = MANIFESTS.read_text().replace('on_stop = "base"', 'on_stop = "original"')  # for the last test
    cluster.run("kubectl apply --filename -", stdin=changed)
    cluster.run("kubectl rollout restart --namespace boostd daemonset/boostd")
    daemon = ready_daemon(cluster, but=old)
    first = eventually(lambda: counted(cluster, daemon), "a count")
    eventually(lambda: counted(cluster, daemon) > first, "a later count")
    assert apps_seen_by(cluster, daemon)["jobs.counting"]["hosts"] == ["node"]


def test_a_deleted_pod_is_dropped(cluster):
    daemon = ready_daemon(cluster)
    cluster.run("kubectl delete pod --namespace jobs counting")
    eventually(lambda: "jobs.counting" not in apps_seen_by(cluster, daemon), "the pod to be dropped")
    assert "jobs.floating" in apps_seen_by(cluster, daemon)


def test_the_budget_has_held_and_the_second_daemon_restores_what_the_first_saved(cluster, folder, zones):
    watts = {}
    for _, file, value in kernel.writes(folder / "plain"):
        if "power_limit" in file.name:
            watts[file] = value / 1e6
            caps = [[watts[one] for one in watts if one.parent == zone] for zone in zones]
            assert len(watts) < 4 or sum(map(max, caps)) <= BUDGET_WATTS
    assert len(watts) == 4
    cluster.run("kubectl label node node boostd-")
    eventually(lambda: not cluster.pods("boostd"), "boostd's pod to end")
    assert list(map(limits, zones)) == [(165, 198)] * 2
