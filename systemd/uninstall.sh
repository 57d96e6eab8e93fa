#!/bin/sh
# Stops the service, restores the original power limits and removes boostd.
set -eu

# shellcheck source=systemd/common.sh
. "$(dirname "$0")/common.sh"

usage() {
    cat <<END
Usage: sudo $0 [--purge] [--force]

Stops the service, restores the original power limits and removes boostd.

  --purge  Also delete $CONFIG_DIR and $STATE_DIR.
  --force  Remove it even if the limits cannot be restored. A reboot restores them then.
END
}

purge="" force=""
for option in "$@"; do
    case $option in
    --purge) purge=yes ;;
    --force) force=yes ;;
    -h | --help) usage && exit ;;
    *) refuse "there is no option $option. See $0 --help." ;;
    esac
done

restore_limits() {
    if [ -e "$STATE_DIR/original-limits.json" ] || [ -e "$STATE_DIR/original-limits.copy.json" ]; then
        # Whatever the config names by now, these are the limits that the service saved.
        "$COMMAND" reset -c "$CONFIG" --to original --state-dir "$STATE_DIR"
    elif [ -x "$COMMAND" ] && [ -e "$CONFIG" ]; then
        # Exit 2 here is a broken config with no limits saved anywhere that boostd knows of.
        "$COMMAND" reset -c "$CONFIG" --to original || [ $? -eq 2 ]
    fi
}

need_root_and_systemd
if [ -e "$UNIT" ]; then
    systemctl stop boostd
    systemctl --quiet disable boostd
fi
restore_limits || [ -n "$force" ] ||
    fail "the service is stopped, but the original limits are not restored, so boostd stays installed." \
        "Mend the fault above and run this again, or add --force and reboot."

[ "$(readlink "$COMMAND")" != "$PREFIX/current/bin/boostd" ] || rm "$COMMAND"
rm -rf "$UNIT" "$GPU_DROP_IN" "$PREFIX"
rmdir "$UNIT.d" /run/boostd 2>/dev/null || true
[ -z "$purge" ] || rm -rf "$CONFIG_DIR" "$STATE_DIR" /etc/systemd/system/boostd.service.d
systemctl daemon-reload
systemctl reset-failed boostd 2>/dev/null || true

echo "boostd is removed."
if [ -e "$CONFIG_DIR" ] || [ -e "$STATE_DIR" ]; then
    echo "Its config and state are kept, in $CONFIG_DIR and $STATE_DIR. --purge deletes them."
fi
