#!/bin/bash
# A one-node cluster. Run it as the first process of new namespaces, so that it ends whole and changes nothing outside.
# Arguments: the folder of its images and logs, a tree that stands in for powercap, and the name of its cgroup.
set -euo pipefail
folder=$1 zones=$2 cgroup=$3
address=10.0.0.1

ip link set lo up
ip address add $address/32 dev lo
hostname node
for path in /run /var/lib /var/log; do mount -t tmpfs -o mode=755 none $path; done
mkdir -p /run/cluster/cni /run/sys
cd /run/cluster

# The kubelet sets these, which belong to the whole machine, so it gets copies.
mount --bind /proc/sys/net /proc/sys/net
mount --rbind -o ro /proc/sys /proc/sys
for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_max{keys,bytes}}; do
    cat "/proc/sys/$setting" >"${setting##*/}"
    mount --bind "${setting##*/}" "/proc/sys/$setting"
done
mount -o remount,bind,ro /sys

# The stand-in's zones appear where the driver's would be. CPU 0 is package 0, and the others are package 1.
mount --bind /sys /run/sys
for path in class devices/virtual; do
    mount -t tmpfs none "/sys/$path"
    find "/run/sys/$path" -mindepth 1 -maxdepth 1 ! -name powercap -exec ln -s {} "/sys/$path" \;
    mkdir "/sys/$path/powercap"
    mount --bind "$zones/$path/powercap" "/sys/$path/powercap"
done
echo 1 >package
for cpu in /sys/devices/system/cpu/cpu[1-9]*; do mount --bind package "$cpu/topology/physical_package_id"; done

openssl genrsa -out accounts.key 2048
token=$(openssl rand -hex 16)
echo "$token,admin,1,system:masters" >tokens.csv
cat >kubeconfig <<END
current-context: test
contexts: [{name: test, context: {cluster: test, user: admin}}]
clusters: [{name: test, cluster: {server: "https://127.0.0.1:6443", certificate-authority: certs/apiserver.crt}}]
users: [{name: admin, user: {token: "$token"}}]
END
cat >cni/pods.conflist <<END
{"cniVersion": "0.4.0", "name": "pods",
 "plugins": [{"type": "ptp", "ipam": {"type": "host-local", "subnet": "10.1.0.0/24", "routes": [{"dst": "$address/32"}]}}]}
END
cat >containerd.toml <<END
version = 2
disabled_plugins = [
  "io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs", "io.containerd.snapshotter.v1.btrfs",
  "io.containerd.snapshotter.v1.zfs", "io.containerd.snapshotter.v1.devmapper",
]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:local"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = {bin_dir = "/usr/lib/cni", conf_dir = "$PWD/cni"}
END
# A reserved CPU is what the static policy needs. A tenth leaves room, on two CPUs, for boostd beside a pinned pod.
cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
cgroupRoot: /$cgroup
cpuManagerPolicy: static
cpuManagerReconcilePeriod: 2s
systemReserved: {cpu: 100m}
evictionHard: {memory.available: 100Mi}
failSwapOn: false
localStorageCapacityIsolation: false
makeIPTablesUtilChains: false
oomScoreAdj: 0
resolvConf: ""
volumePluginDir: $PWD/plugins
END

start() { "$@" >"$folder/$1.log" 2>&1 & }
start etcd --data-dir etcd --unsafe-no-fsync
start containerd --config containerd.toml
start kube-apiserver --etcd-servers=http://127.0.0.1:2379 --bind-address=127.0.0.1 --advertise-address=$address \
    --endpoint-reconciler-type=none --cert-dir=certs --token-auth-file=tokens.csv --authorization-mode=RBAC \
    --service-cluster-ip-range=10.96.0.0/24 --service-account-issuer=https://localhost \
    --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key \
    --kubelet-preferred-address-types=InternalIP --admission-control-config-file="$(dirname "$0")/admission.yaml"
until [ -S /run/containerd/containerd.sock ]; do sleep 0.1; done
for image in "$folder"/*.tar; do ctr --namespace k8s.io images import "$image"; done
until kubectl get --raw /readyz >/dev/null 2>&1; do sleep 0.5; done
start kubelet --config kubelet.yaml --kubeconfig kubeconfig --node-ip $address
start kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port=0
start kube-controller-manager --kubeconfig kubeconfig --leader-elect=false --secure-port=0 \
    --controllers=daemonset,serviceaccount,nodelifecycle
touch "$folder/started"
wait -n
