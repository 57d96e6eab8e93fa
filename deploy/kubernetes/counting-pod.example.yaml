# A pod that has a CPU to itself, and tells boostd how many tasks it has done.

apiVersion: v1
kind: Pod
metadata:
  name: counting
spec:
  automountServiceAccountToken: false
  terminationGracePeriodSeconds: 1
  containers:
    - name: work
      image: localhost/boostd:local  # any image will do; this one has Python
      command: [python, -c]
      args:
        - |
          import httpx, itertools, time
          boostd = httpx.Client(transport=httpx.HTTPTransport(uds="/run/boostd/jobs.sock"))
          for tasks in itertools.count(1):
              time.sleep(1)  # the work
              try:
                  boostd.post("http://localhost/v1/progress", json={"tasks": tasks})
              except httpx.TransportError:
                  pass  # boostd is restarting, and the next count makes up for this one
      securityContext: {runAsUser: 65534}
      resources:
        # Under the kubelet's static CPU policy, whole CPUs in the limits pin a pod.
        limits: {cpu: 1, memory: 128Mi}
      volumeMounts:
        # The folder, and not the socket, which is made anew whenever boostd starts.
        - {name: boostd, mountPath: /run/boostd, readOnly: true}
  volumes:
    - {name: boostd, hostPath: {path: /run/boostd, type: DirectoryOrCreate}}
