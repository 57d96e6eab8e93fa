"""A wrong or misspelt key, in plain words."""

import difflib
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

Location = Sequence[int | str]
TABLE_LISTS = ("discover", "limits", "schedule")


def describe(problem: ErrorDetails, model: type[BaseModel]) -> str:
    """A validation error in plain words. It never quotes the value, which may hold a password."""
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, problem["loc"][:-1])
        close = difflib.get_close_matches(str(problem["loc"][-1]), known, n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."
        return f"unknown key. {remedy}"
    if problem["type"] == "too_long":
        limits = problem["ctx"]
        return f"there are {limits['actual_length']}, and the limit is {limits['max_length']}. Remove some."
    if problem["type"] == "missing":
        return "it is required. Add it."
    if problem["type"] in ("model_type", "model_attributes_type"):
        return "it should be a table of keys."
    return problem["msg"].removeprefix("Value error, ").replace("Input should", "it should") + "."


def subject_of(raw: dict[str, Any], location: Location) -> str:
    steps = [str(step) if str(step).isprintable() else ascii(step) for step in location]
    if location[0] in TABLE_LISTS and len(location) > 1:
        inner = [".".join(steps[2:4])] if steps[2:3] == ["meter"] else steps[2:3]
        return ", ".join([f"[[{location[0]}]] number {int(location[1]) + 1}", *inner])
    if location[0] != "apps" or len(location) < 2:
        return ".".join(steps)
    app = raw["apps"][location[1]]
    name = app.get("name") if isinstance(app, dict) else None
    named = isinstance(name, str) and name.isprintable() and location[2:] != ("name",)
    label = f'app "{name}"' if named else f"app number {int(location[1]) + 1}"
    return f"{label}, {'.'.join(steps[2:])}" if steps[2:] else label


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            annotation = model.model_fields[step].annotation
            options = (annotation, *get_args(annotation))
            model = next((t for t in options if isinstance(t, type) and issubclass(t, BaseModel)), model)
    return [field.alias or name for name, field in model.model_fields.items()]
