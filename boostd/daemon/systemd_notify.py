"""systemd's notification protocol: one datagram for each message. Silent when not under systemd."""

import socket
from collections.abc import Mapping
from contextlib import suppress


class Notifier:
    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog = environment.get("WATCHDOG_USEC", "")
        self._unit_watchdog_us = self._watchdog_us = int(watchdog) if watchdog.isdecimal() else 0

    def send(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)

    def extend_start(self, seconds: float) -> None:
        self.send(f"EXTEND_TIMEOUT_USEC={round(seconds * 1e6)}")

    def fit_watchdog(self, stall_seconds: float) -> None:
        """Lengthen the unit's watchdog where rounds are too long to feed it. It is never shortened."""
        wanted_us = max(self._unit_watchdog_us, round(stall_seconds * 1e6))
        if self._unit_watchdog_us and wanted_us != self._watchdog_us:
            self._watchdog_us = wanted_us
            self.send(f"WATCHDOG_USEC={wanted_us}")
