"""The names that a GPU goes by. Its index is none of them, since that changes."""

import re

_UUID = re.compile(r"GPU-[0-9A-Fa-f-]{4,64}")
_MIG_UUID = re.compile(r"MIG-[0-9A-Za-z/-]{4,80}")
_ADDRESS = re.compile(r"(?:([0-9A-Fa-f]{4,8}):)?([0-9A-Fa-f]{2}:[0-9A-Fa-f]{2}\.[0-7])")


def is_gpu_name(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_UUID, _MIG_UUID, _ADDRESS))


def is_uuid(name: str) -> bool:
    return _UUID.fullmatch(name) is not None


def is_mig_uuid(name: str) -> bool:
    return _MIG_UUID.fullmatch(name) is not None


def pci_address(name: str) -> str | None:
    """As sysfs writes it. `lspci` leaves the domain out, and `nvidia-smi` gives it eight digits."""
    match = _ADDRESS.fullmatch(name)
    return f"{int(match[1] or '0', 16):04x}:{match[2].lower()}" if match else None
