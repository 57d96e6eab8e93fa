"""What this host is called, unless the config names it."""

import os
import socket


def own_host_name() -> str:
    """A container's own name changes whenever it is replaced, so the environment can give the machine's."""
    return os.environ.get("BOOSTD_HOST_NAME") or socket.gethostname()
