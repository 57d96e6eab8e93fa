#!/bin/sh
# Installs boostd as a systemd service, or upgrades it. In a clone, pip builds it from there.
# `boostd install` runs the wheel's copy of this, and names in BOOSTD_INSTALLED_IN the Python that has boostd.
set -eu
umask 022

SOURCE=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=systemd/common.sh
. "$SOURCE/systemd/common.sh"

usage() {
    cat <<END
Usage: sudo $0 [--budget-watts W] [--start | --no-start] [--simulated] [--python PATH]

Installs boostd in $PREFIX as a systemd service. Run it again to upgrade.
It writes $CONFIG if there is none, and never changes one that is there.

  --budget-watts W
                 Write the first config to share W watts between all packages.
  --start        Start the service even on a first config for real hardware, which
                 caps every package. By default you get to look at that first.
  --no-start     Do not start a service that is not running.
  --simulated    Write the first config for simulated RAPL, which caps no hardware.
  --python PATH  The Python to run on: 3.11 or later, outside /home, /root and /tmp.
END
}

# The sandbox hides home folders, so a Python from pyenv or uv would install well and then not start.
python_fits() {
    "$1" -I -c '
import ensurepip, os, sys
hidden = os.path.realpath(sys.base_prefix).startswith(("/home/", "/root/", "/tmp/", "/var/tmp/", "/run/user/"))
sys.exit(sys.version_info < (3, 11) or hidden)' 2>/dev/null
}

choose_python() {
    if [ -n "$python" ]; then
        python_fits "$python" ||
            refuse "$python: the service needs Python 3.11 or later, with venv, outside /home, /root and /tmp."
        return
    fi
    for python in ${installed_in:+"$(readlink -f "$installed_in")"} /usr/bin/python3 /usr/bin/python3.[1-9][0-9] \
        /usr/local/bin/python3 /usr/local/bin/python3.[1-9][0-9]; do
        if python_fits "$python"; then return; fi
    done
    fail "there is no Python 3.11 or later with venv in /usr/bin or /usr/local/bin." \
        "Install one (on Debian: apt install python3-venv), or name one with --python."
}

# Each release has a folder of its own, so the running one is untouched until the new one is whole.
build_release() {
    mkdir -p "$PREFIX"
    release=$(mktemp -d "$PREFIX/release-XXXXXX")
    chmod 755 "$release"
    echo "Installing into $release, with $python."
    "$python" -m venv "$release"
    if [ -z "$installed_in" ]; then
        pip_install .
    else
        "$installed_in" "$SOURCE/systemd/copy_installed.py" "$release" >"$release/uncopied.txt" ||
            fail "boostd could not be copied; the reason is above. Nothing was changed."
        [ ! -s "$release/uncopied.txt" ] || pip_install --requirement "$release/uncopied.txt"
        rm "$release/uncopied.txt"
    fi
    for file in boostd.service gpus.conf uninstall.sh common.sh; do cp "$SOURCE/systemd/$file" "$release"; done
}

pip_install() {
    (
        cd "$SOURCE"
        "$release/bin/pip" install --quiet --disable-pip-version-check --constraint constraints.txt "$@"
    ) || fail "pip could not install what boostd needs; its reason is above. Nothing was changed."
}

drop_unused_releases() {
    for folder in "$PREFIX"/release-*; do
        [ "$folder" = "$(readlink "$PREFIX/current")" ] || rm -rf "$folder"
    done
    rmdir "$PREFIX" 2>/dev/null || true
}

prepare_config() {
    if [ ! -e "$CONFIG" ]; then
        for driver in intel_rapl_msr intel_rapl_tpmi; do modprobe --quiet "$driver" 2>/dev/null || true; done
        # Its last line advises `boostd run`, which is not the way to run a service.
        written=$("$release/bin/boostd" init --service -c "$CONFIG" ${simulated:+--simulated} \
            ${budget_watts:+--budget-watts "$budget_watts"})
        echo "$written" | head -n 1
        chmod 600 "$CONFIG" # a source's URL may come to hold a password
        is_simulated || start=${start:-no}
        return
    fi
    echo "Keeping $CONFIG."
    [ -z "$budget_watts" ] || refuse "--budget-watts is for a first config. Set budget_watts in $CONFIG instead."
    [ -z "$simulated" ] || is_simulated ||
        refuse "--simulated is for a first config. Set backend = \"simulated\" in $CONFIG instead."
    if [ -z "$previous" ] && [ ! -e "$CONFIG_DIR/token" ]; then
        (umask 077 && "$python" -c 'import secrets; print(secrets.token_urlsafe(32))' >"$CONFIG_DIR/token")
    fi
    if [ "$(setting power.gpus || echo none)" != none ] && ! is_simulated; then
        uses_gpus=yes
        "$release/bin/python" -I -c 'import pynvml' 2>/dev/null || pip_install nvidia-ml-py
    fi
    "$release/bin/boostd" check -c "$CONFIG" || case $? in
    2) refuse "$CONFIG has the faults above, so nothing was changed. Mend them and run this again." ;;
    *) echo "The config itself is sound, so the install goes on." ;; # an application may not be up yet
    esac
}

setting() {
    "$release/bin/python" -I -c '
import operator, pathlib, sys
from boostd.daemon.config.file import load_config
print(operator.attrgetter(sys.argv[2])(load_config(pathlib.Path(sys.argv[1]))))' "$CONFIG" "$1" 2>/dev/null
}

is_simulated() {
    [ "$(setting power.backend)" = simulated ]
}

switch_to() {
    ln -sfn "$1" "$PREFIX/next"
    mv -T "$PREFIX/next" "$PREFIX/current"
    mkdir -p "$(dirname "$COMMAND")"
    ln -sfn "$PREFIX/current/bin/boostd" "$COMMAND"
    install -D -m 644 "$1/boostd.service" "$UNIT"
    rm -f "$GPU_DROP_IN"
    if [ -n "$uses_gpus" ] && [ -e "$1/gpus.conf" ]; then install -D -m 644 "$1/gpus.conf" "$GPU_DROP_IN"; fi
    systemctl daemon-reload
}

# The release before may not read what this one stores, so it gets back the state that it left.
put_state_back() {
    if [ ! -e "$release/state-before/original-limits.json" ]; then
        "$COMMAND" reset --to original --state-dir "$STATE_DIR" >&2 || return 0
    fi
    rm -f "$STATE_DIR"/boostd.db "$STATE_DIR"/boostd.db-*
    cp -a "$release/state-before/." "$STATE_DIR"
}

start_or_go_back() {
    since=$(date +@%s)
    systemctl stop boostd
    [ -z "$was_running" ] || cp -a "$STATE_DIR" "$release/state-before"
    if systemctl start boostd; then
        rm -rf "$release/state-before"
        return
    fi
    systemctl stop boostd
    journalctl --unit boostd --since "$since" --no-pager --output cat >&2 || true
    if [ -n "$was_running" ] && [ -n "$previous" ]; then
        put_state_back
        switch_to "$previous"
        systemctl start boostd ||
            fail "neither the new release nor the one before starts. See \`journalctl -u boostd\`."
        fail "the new release did not start; its log is above. The one before is running again."
    fi
    fail "it is installed but did not start; its log is above. Mend that, then: systemctl enable --now boostd"
}

report() {
    name="boostd $("$release/bin/python" -I -c 'import boostd; print(boostd.__version__)')"
    echo
    if systemctl --quiet is-active boostd; then
        echo "$name is running. Its status page and metrics are on $(setting server.listen)."
        echo "After a change to $CONFIG: systemctl reload boostd"
    elif [ -n "$budget_watts" ] && ! is_simulated; then
        echo "$name is installed, and not started. Measure this machine's lowest caps, and start it:"
        echo "  sudo boostd probe --save && sudo systemctl enable --now boostd && boostd status"
    else
        echo "$name is installed, and not started. Name your applications in $CONFIG, then:"
        echo "  boostd check -c $CONFIG && systemctl enable --now boostd"
    fi
    if is_simulated; then
        echo "RAPL is SIMULATED in this config: no hardware is capped or measured."
    fi
    [ -z "$uses_gpus" ] || echo "GPUs are on, so $GPU_DROP_IN opens the sandbox to NVIDIA's driver."
    echo "The alert rules, the dashboard and the files for Slurm are in $PREFIX/current/share/boostd."
    echo "To remove it and restore the limits: sudo boostd uninstall"
}

installed_in=${BOOSTD_INSTALLED_IN:-} uses_gpus="" budget_watts="" start="" simulated="" python=""
while [ $# -gt 0 ]; do
    case $1 in
    --start) start=yes ;;
    --no-start) start=no ;;
    --simulated) simulated=yes ;;
    --budget-watts)
        [ -n "${2:-}" ] || refuse "--budget-watts needs the watts for all packages together."
        budget_watts=$2
        shift
        ;;
    --budget-watts=?*) budget_watts=${1#*=} ;;
    --python)
        [ $# -gt 1 ] || refuse "--python needs a path."
        python=$2
        shift
        ;;
    -h | --help) usage && exit ;;
    *) refuse "there is no option $1. See $0 --help." ;;
    esac
    shift
done

[ -n "$installed_in" ] || [ -e "$SOURCE/pyproject.toml" ] || refuse "this is not a clone. Run \`boostd install\`."
need_root_and_systemd
choose_python
previous=$(readlink "$PREFIX/current" || true)
# One that waits for a package is "activating".
was_running=$(systemctl is-active boostd | grep -x -e active -e activating || true)
# An upgrade leaves a service that was stopped on purpose as it is.
[ -z "$previous" ] || start=${start:-no}

trap drop_unused_releases EXIT
trap 'exit 1' HUP INT TERM
build_release
prepare_config
switch_to "$release"
if [ "$start" != no ] || [ -n "$was_running" ]; then start_or_go_back; fi
if [ "$start" != no ]; then systemctl --quiet enable boostd; fi
report
