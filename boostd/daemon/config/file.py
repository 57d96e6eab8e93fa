"""Reads a config file and finds all of its faults at once."""

import shlex
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from boostd.daemon.config.conflicts import clashes, misfits
from boostd.daemon.config.error_messages import TABLE_LISTS, Location, describe, subject_of
from boostd.daemon.config.keys import Config
from boostd.errors import Fault, InputError
from boostd.formats import read_text

MAX_CONFIG_BYTES = 2**20

_PASTED = {
    "\u201d": " Replace its curly quotes with straight ones.",
    "\u00a0": " Replace its no-break spaces with plain ones.",
    "```": " Remove the lines with backticks.",
}


def load_config(path: Path) -> Config:
    config, faults = inspect_config(path)
    if faults:
        raise InputError("\n  ".join([f"{path} cannot be used:", *map(str, faults)]))
    return config


def inspect_config(path: Path) -> tuple[Config, list[Fault]]:
    """Every fault, and the config without its faulty keys, so that `check` can look at the rest."""
    raw = _parse(path)
    faults: list[Fault] = []
    takes_all = isinstance(raw.get("power"), dict) and raw["power"].get("packages") == "all"
    if not (takes_all or raw.keys() & {"apps", "discover", "fleet"}):
        message = 'there are none. Add an [[apps]] table, or set [power] budget_watts and packages = "all".'
        faults.append(Fault("config", "apps", message))
    set_aside: list[Location] = []
    while True:
        try:
            config = Config.model_validate(raw, context={"folder": path.absolute().parent})
        except ValidationError as error:
            problems = error.errors()
        else:
            # A faulty [power] or [[limits]] has been set aside, and the defaults say nothing about the rest.
            has_power = all(place[0] not in ("power", "limits") for place in set_aside)
            return config, [
                *faults,
                *clashes(config.apps),
                *(misfits(config, config.apps) if has_power else ()),
            ]
        for problem in problems:
            follows_from_earlier = any(problem["loc"][:2] == place[:2] for place in set_aside)
            if not (follows_from_earlier and problem["type"] in ("missing", "value_error")):
                faults.append(Fault("config", subject_of(raw, problem["loc"]), describe(problem, Config)))
        for problem in reversed(problems):
            set_aside.append(problem["loc"])
            _set_aside(raw, problem["loc"])
        if isinstance(raw.get("apps"), list):
            raw["apps"] = [app for app in raw["apps"] if app is not None]


def _parse(path: Path) -> dict[str, Any]:
    if not path.exists():
        init = f"boostd init -c {shlex.quote(str(path))}"
        raise InputError(f"{path}: there is no such file. Write a first config with `{init}`.")
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "".join(words for mark, words in _PASTED.items() if mark in text)
        raise InputError(f"{path}: this is not valid TOML: {error}.{hint}") from error


def _set_aside(raw: dict[str, Any], location: Location) -> None:
    """Take out what is faulty, keeping as much as can still be checked."""
    if location[0] == "apps" and len(location) > 1:
        apps, index = raw.get("apps", []), int(location[1])
        key = location[2] if len(location) > 2 else "zones"
        if index >= len(apps) or not isinstance(apps[index], dict) or key == "zones":
            apps[index : index + 1] = [None]
        elif key in ("name", "progress"):
            apps[index][key] = {"name": f"number {index + 1}", "progress": {"push": True}}[str(key)]
        else:
            apps[index].pop(key, None)
    elif len(location) > 1 and location[0] not in TABLE_LISTS:
        raw.get(str(location[0]), {}).pop(location[1], None)
    elif location[0] == "power" and isinstance(raw["power"], dict):
        raw["power"] = {key: value for key, value in raw["power"].items() if key in ("backend", "sysfs")}
    else:
        raw.pop(str(location[0]), None)
