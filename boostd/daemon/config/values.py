"""The kinds of value that a config's keys take, and what makes each valid."""

import glob
import ipaddress
import re
import unicodedata
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from boostd.allocation import BASELINE_RULES
from boostd.choice import RULE_NAMES
from boostd.power.devices import is_device_name

DEFAULT_LISTEN = "127.0.0.1:8130"
MAX_NAME_CHARACTERS = 64
MAX_WATTS = 4000  # the kernel wraps a limit of 4096 W round to zero, with no error
MAX_BUDGET_WATTS = 1e9


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def checked_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)  # first, since it can make a name longer
    if not 0 < len(name) <= MAX_NAME_CHARACTERS:
        raise ValueError(f"a name has 1 to {MAX_NAME_CHARACTERS} characters")
    if "/" in name or name in (".", ".."):
        raise ValueError('a name is one step in a URL, so it cannot hold "/" or be "." or ".."')
    visible = name.replace("\u200c", "").replace("\u200d", "")  # joiners, which emoji and Persian need
    if not visible or not visible.isprintable() or visible != visible.strip():
        raise ValueError("a name cannot hold invisible or control characters, or start or end with a space")
    return name


def split_listen(listen: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})", listen)
    if not match or int(match[3]) > 65535:
        raise ValueError(f'give an address and a port, such as "{DEFAULT_LISTEN}" or "[::1]:8130"')
    return match[1] or match[2], int(match[3])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def _listen(listen: str) -> str:
    split_listen(listen)
    return listen


def _http_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna").decode()
        usable = parts.scheme in ("http", "https") and parts.port != 0 and re.fullmatch(r"[\w.:-]+", host)
    except ValueError:  # its text would quote the URL, password and all
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError('give an http or https URL, such as "http://127.0.0.1:4040"')
    return url


def _zone(name: str) -> str:
    if is_device_name(name):
        return name
    if re.match("gpu|cuda|mig|nvidia", name, re.IGNORECASE):
        raise ValueError("give a GPU's UUID or PCI address, since its number can change; see `boostd zones`")
    if "rapl" in name or "/" in name:
        raise ValueError('give a package\'s name, such as "package-0", not its folder; see `boostd zones`')
    number = re.search(r"[0-9]{1,4}$", name)
    raise ValueError(f'that is no package\'s name; write it as "package-{int(number[0]) if number else 0}"')


def _distinct(zones: list[str]) -> list[str]:
    if len(set(zones)) < len(zones):
        raise ValueError("a zone is named twice; name each once")
    return zones


def _rule(name: str) -> str:
    if name not in (known := (*RULE_NAMES, *BASELINE_RULES)):
        raise ValueError(f"there is no such rule; choose one of {', '.join(known)}")
    return name


def _from_config_folder(value: object, info: ValidationInfo) -> object:
    if isinstance(value, Path):
        return value
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("give a path, in quotes")
    return (info.context or {}).get("folder", Path.cwd()) / value


def _patterns(value: object, info: ValidationInfo) -> object:
    given = value if isinstance(value, list) else [value]
    patterns = [one for one in given if isinstance(one, str) and one and "\0" not in one]
    if len(patterns) < len(given):
        raise ValueError('give a pattern of folders in quotes, such as "/sys/fs/cgroup/system.slice/*.scope"')
    if any("**" in one for one in patterns):
        raise ValueError('"*" stands for part of one name, and there is no "**"; write a "*" for each level')
    folder = Path(glob.escape(str((info.context or {}).get("folder", Path.cwd()))))
    return [str(folder / one) for one in patterns]


Name = Annotated[str, AfterValidator(checked_name)]
Url = Annotated[str, Field(max_length=2048), AfterValidator(_http_url)]
Text = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00-\x1f]*$")]
File = Annotated[Path, BeforeValidator(_from_config_folder)]
Watts = Annotated[float, Field(ge=1, le=MAX_WATTS)]
Weight = Annotated[float, Field(ge=1e-6, le=1e6)]
Slowdown = Annotated[float, Field(ge=0, le=1)]
Listen = Annotated[str, AfterValidator(_listen)]
Rule = Annotated[str, AfterValidator(_rule)]
Zones = Annotated[
    list[Annotated[str, AfterValidator(_zone)]], Field(min_length=1, max_length=64), AfterValidator(_distinct)
]
Patterns = Annotated[list[str], BeforeValidator(_patterns), Field(min_length=1, max_length=16)]
