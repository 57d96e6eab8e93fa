# What install.sh and uninstall.sh agree on.
# shellcheck shell=sh disable=SC2034

PREFIX=/opt/boostd
COMMAND=/usr/local/bin/boostd
UNIT=/usr/local/lib/systemd/system/boostd.service
GPU_DROP_IN=$UNIT.d/gpus.conf
CONFIG_DIR=/etc/boostd
CONFIG=$CONFIG_DIR/boostd.toml
STATE_DIR=/var/lib/boostd

fail() {
    echo "boostd: $*" >&2
    exit 1
}

refuse() {
    echo "boostd: $*" >&2
    exit 2
}

need_root_and_systemd() {
    [ "$(id -u)" -eq 0 ] || fail "this needs root. Run it with sudo."
    [ -d /run/systemd/system ] ||
        fail "systemd is not running on this machine. Use \`boostd run\`, or a container: see docs/operators/install.md."
    # The lock is on a folder that always exists, so it leaves no file behind.
    exec 9</usr/local
    flock --nonblock 9 || fail "another install or uninstall is running. Wait for it to end."
}
