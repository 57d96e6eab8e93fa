"""An import hook that serves the former paths and names in `moved_names.py`, with a deprecation warning."""

import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from boostd.moved_names import FILES, MODULES, NAMES

_ROOT = "boostd."
_HOMES = {former: present.split() for former, present in MODULES.items()} | {
    f"{former}.{file}": [f"{present}.{file}"]
    for (former, present), files in FILES.items()
    for file in files.split()
}
_CHANGED = {*_HOMES, *(key.partition(":")[0] for key in NAMES)}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_ROOT) or (inner := name.removeprefix(_ROOT)) not in _CHANGED:
            return None
        if _has_file(inner) and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Loader(spec.loader)
            return spec
        has_children = any(former.startswith(f"{inner}.") for former in _HOMES)
        has_home = any(map(_has_file, _homes(inner)))
        return ModuleSpec(name, _Loader(None), is_package=has_children) if has_home else None


class _Loader(Loader):
    """Loads the module's file if it still has one, and adds the former names."""

    def __init__(self, file_loader: Loader | None) -> None:
        self._file_loader = file_loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file_loader, name)

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix(_ROOT)
        if self._file_loader:
            self._file_loader.exec_module(module)
        else:
            _warn(module.__name__, _ROOT + next(filter(_has_file, _homes(path))))
        vars(module)["__getattr__"] = partial(_former_name, path)
        vars(module).get("__all__", []).extend(_renamed_in(path))


def _former_name(path: str, name: str) -> Any:
    if name == "__all__" and path in _HOMES:  # for `import *`
        names = {one for home in _homes(path) for one in (*_present(home), *_renamed_in(home))}
        return [one for one in names if not one.startswith("_") and _locate(path, one)]
    if name.startswith("__") or _has_file(f"{path}.{name}") or not (found := _locate(path, name)):
        raise AttributeError(f"module {_ROOT + path!r} has no attribute {name!r}")
    _warn(f"{_ROOT}{path}.{name}", _ROOT + ".".join(found))
    return _present(found[0])[found[1]]


def _locate(path: str, name: str) -> tuple[str, str] | None:
    """Today's module and name, after any number of moves."""
    for home in _homes(path):
        if renamed := NAMES.get(f"{home}:{name}"):
            new_home, _, new_name = renamed.rpartition(":")
            return _locate(new_home or home, new_name)
        if name in _present(home):
            return home, name
    return None


def _homes(path: str) -> list[str]:
    return [path, *(home for later in _HOMES.get(path, ()) for home in _homes(later))]


def _present(path: str) -> dict[str, Any]:
    return vars(import_module(_ROOT + path)) if _has_file(path) else {}


def _has_file(path: str) -> bool:
    stem = Path(__file__).parent.joinpath(*path.split("."))
    return stem.with_suffix(".py").is_file() or (stem / "__init__.py").is_file()


def _renamed_in(path: str) -> list[str]:
    return [name for key in NAMES for home, name in [key.split(":")] if home == path]


def _warn(former: str, present: str) -> None:
    warnings.warn(f"{former} is now {present}.", DeprecationWarning, stacklevel=3)
