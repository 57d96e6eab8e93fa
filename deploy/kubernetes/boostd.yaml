# boostd on every node that has the label boostd=enabled. See docs/operators/kubernetes.md.

apiVersion: v1
kind: Namespace
metadata:
  name: boostd
  labels:
    # The lower levels forbid hostPID and hostPath. The container itself is not privileged.
    pod-security.kubernetes.io/enforce: privileged
    pod-security.kubernetes.io/warn: privileged
    pod-security.kubernetes.io/audit: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: boostd
  namespace: boostd
data:
  boostd.toml: |
    [power]
    budget_watts = 300  # for each node: what all its packages may draw together
    base_watts = 70     # take this and the next from `boostd probe`
    boost_watts = 250
    packages = "all"
    on_stop = "base"    # the budget holds while the pod is replaced
    sysfs = "/host/sys"

    [server]
    listen = "0.0.0.0:8130"  # the pod's own address
    job_socket = "/run/boostd/jobs.sock"

    [[discover]]
    kubernetes = true
    cgroup_root = "/host/sys/fs/cgroup"
    log_directory = "/host/var/log"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: boostd
  namespace: boostd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: boostd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: boostd}
    spec:
      nodeSelector: {boostd: enabled}
      # A node that is tainted or short of memory still draws power.
      tolerations: [{operator: Exists}]
      priorityClassName: system-node-critical
      hostPID: true  # to tell which pod sends a count, and where its threads run
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: boostd
          image: localhost/boostd:local  # build deploy/Dockerfile, and name your copy here
          args: [run, -c, /etc/boostd/boostd.toml]
          env:  # the pod's own name changes at each rollout
            - {name: BOOSTD_HOST_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          ports: [{name: http, containerPort: 8130}]
          securityContext:
            # The powercap files belong to root, and check no capability.
            runAsUser: 0
            runAsGroup: 0
            capabilities: {drop: [ALL]}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
          resources:
            # There is no limit: a throttled daemon would be late to lower a cap.
            requests: {cpu: 100m, memory: 192Mi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            # A reload of the driver leaves the mounted folder empty, and only a new container gets the new one.
            exec:
              command:
                - python
                - -c
                - |
                  import os, urllib.request as web
                  os.stat("/host/sys/devices/virtual/powercap/intel-rapl")
                  web.urlopen("http://127.0.0.1:8130/healthz")
            timeoutSeconds: 5
          readinessProbe:  # ready means that the budget holds
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - {name: config, mountPath: /etc/boostd, readOnly: true}
            - {name: state, mountPath: /var/lib/boostd}
            - {name: socket, mountPath: /run/boostd}
            # Runtimes mask powercap under /sys, so the host's folders go under /host/sys.
            - {name: zones, mountPath: /host/sys/devices/virtual/powercap}
            - {name: zone-links, mountPath: /host/sys/class/powercap, readOnly: true}
            - {name: cpus, mountPath: /host/sys/devices/system/cpu, readOnly: true}
            - {name: drivers, mountPath: /host/sys/bus, readOnly: true}
            - {name: cgroups, mountPath: /host/sys/fs/cgroup, readOnly: true, recursiveReadOnly: IfPossible}
            # boostd reads only the names in these two, which say whose each cgroup is.
            - {name: pod-logs, mountPath: /host/var/log/pods, readOnly: true}
            - {name: container-logs, mountPath: /host/var/log/containers, readOnly: true}
      volumes:
        - {name: config, configMap: {name: boostd}}
        # The original limits are saved here, and must outlast the pod.
        - {name: state, hostPath: {path: /var/lib/boostd, type: DirectoryOrCreate}}
        - {name: socket, hostPath: {path: /run/boostd, type: DirectoryOrCreate}}
        - {name: zones, hostPath: {path: /sys/devices/virtual/powercap, type: Directory}}
        - {name: zone-links, hostPath: {path: /sys/class/powercap, type: Directory}}
        - {name: cpus, hostPath: {path: /sys/devices/system/cpu, type: Directory}}
        - {name: drivers, hostPath: {path: /sys/bus, type: Directory}}
        - {name: cgroups, hostPath: {path: /sys/fs/cgroup, type: Directory}}
        - {name: pod-logs, hostPath: {path: /var/log/pods, type: Directory}}
        - {name: container-logs, hostPath: {path: /var/log/containers, type: Directory}}
