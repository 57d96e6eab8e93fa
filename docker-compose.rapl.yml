# Caps this machine's real packages. Name your applications in deploy/rapl/boostd.toml first.
#
#   docker compose -f docker-compose.yml -f docker-compose.rapl.yml up --build

services:
  boostd:
    command: [run, -c, /etc/boostd/boostd.toml]
    user: "0:0"  # the powercap files belong to root, and check no capability
    stop_grace_period: 30s
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes:
      - ./deploy/rapl:/etc/boostd:ro
      - state:/var/lib/boostd
      # Docker masks powercap under /sys. The first folder holds only relative links into the second,
      # so both go under one other prefix.
      - /sys/class/powercap:/host/sys/class/powercap:ro
      - /sys/devices/virtual/powercap:/host/sys/devices/virtual/powercap
      - /sys/devices/system/cpu:/host/sys/devices/system/cpu:ro

volumes:
  state:
