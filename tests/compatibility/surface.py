"""What a program can rely on, read from whichever boostd is imported: names, commands and config keys.

`routes` and `metrics` read a running daemon, for `write_stored.py`. To write the rest for a release:

    PYTHONPATH=CHECKOUT python tests/compatibility/surface.py > tests/compatibility/releases/NAME/surface.json
"""

import ast
import dataclasses
import inspect
import json
import typing
from importlib import import_module
from pathlib import Path

import typer.main
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

import boostd

PACKAGES = (
    "choice",
    "formats",
    "allocation",
    "power",
    "progress",
    "lab.spark",
    "lab.simulation",
    "lab.experiment",
)
PUBLIC = [f"boostd.{name}" for name in (*PACKAGES, "errors")]
_KIND_MARKS = {"POSITIONAL_ONLY": "/", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": ":", "VAR_KEYWORD": "**"}


def modules():
    """Each module's path, with the public classes and functions that it defines and all that it exports."""
    root = Path(boostd.__file__).parent
    for file in sorted(root.rglob("*.py")):
        if file.stem != "__main__":
            parts = file.relative_to(root.parent).with_suffix("").parts
            path = ".".join(parts).removesuffix(".__init__")
            body = ast.parse(file.read_text()).body
            defined = [node.name for node in body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
            present = vars(import_module(path))  # which leaves former names to the release that had them
            names = {*defined, *(name for name in present.get("__all__", ()) if name in present)}
            yield path, " ".join(sorted(name for name in names if not name.startswith("_")))


def parameters(function):
    """As in `a b= :c=`: a trailing `=` is a default, and `_KIND_MARKS` explains the rest."""
    return " ".join(
        _KIND_MARKS.get(one.kind.name, "") + one.name + ("" if one.default is one.empty else "=")
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    )


def members(cls):
    """Its public methods, properties and fields, with those that it inherits from boostd's classes."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("boostd")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def exports():
    """The names of each public module."""
    return {path: names for path, names in modules() if path in PUBLIC}


def exported():
    for path, names in exports().items():
        for name in names.split():
            value = getattr(import_module(path), name)
            if (inspect.isclass(value) or inspect.isfunction(value)) and "boostd" in value.__module__:
                yield f"{path}:{name}", value


def signatures():
    for name, value in exported():
        if inspect.isfunction(value) or inspect.isfunction(value.__init__):
            yield name, parameters(value)
        for member in members(value) if inspect.isclass(value) else ():
            if callable(method := getattr(value, member, None)) and inspect.isroutine(method):
                yield f"{name}.{member}", parameters(method)


def commands(command=None, path="boostd"):
    """Each command's arguments in order, then its flags. A trailing `!` marks what must be given."""
    command = command or typer.main.get_command(import_module("boostd.cli.main").build_app())
    words = [
        (spelling if spelling.startswith("-") else "ARGUMENT") + "!" * one.required
        for one in sorted(command.params, key=lambda one: one.opts[0].startswith("-"))
        for spelling in (*one.opts, *one.secondary_opts)
    ]
    yield path, " ".join(words)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def config_keys(model=None, path="config"):
    """Each table's keys. A trailing `!` marks what must be given."""
    model = model or import_module("boostd.daemon.config").Config
    yield path, " ".join(name + "!" * field.is_required() for name, field in model.model_fields.items())
    for name, field in model.model_fields.items():
        for inner in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                yield from config_keys(inner, f"{path}.{name}")


def routes(daemon):
    """Each route's parameters, and the fields of what it takes and gives, such as `200.apps.name`."""
    document = daemon.get("/openapi.json").json()

    def fields(schema, path):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from fields(inner, f"{path}.{name}")
        for inner in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
            yield from fields(inner, path)

    for path, methods in document["paths"].items():
        for method, route in methods.items():
            words = [f"?{one['name']}" for one in route.get("parameters", ()) if one["in"] == "query"]
            for label, body in {"body": route.get("requestBody", {}), **route["responses"]}.items():
                for content in body.get("content", {}).values():
                    words += fields(content["schema"], label)
            yield f"{method.upper()} {path}", " ".join(words)


def metrics(daemon):
    """Each series' type and labels."""
    for family in text_string_to_metric_families(daemon.get("/metrics").text):
        for sample in family.samples:
            yield sample.name, " ".join([family.type, *sorted(sample.labels)])


if __name__ == "__main__":
    surface = {
        "modules": dict(modules()),
        "exports": exports(),
        "members": {
            name: " ".join(members(value))
            for name, value in exported()
            if inspect.isclass(value) and members(value)
        },
        "signatures": dict(signatures()),
        "commands": dict(commands()),
        "config": dict(config_keys()),
    }
    print(json.dumps(surface, indent=1))
