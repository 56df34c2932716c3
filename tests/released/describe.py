"""Prints all that a program may be written against, one fact a line.

At a release, its output is frozen as data/interface-COMMIT.txt.
"""

import asyncio
import dataclasses
import importlib
import inspect
import re
import time

import click
import msgspec
import numpy as np
import pydantic

import harmonicd
from harmonicd import cli, client, compliance
from harmonicd.dashboard import feed, guard, metrics, server, state

PACKAGES = (
    "client compliance config daemon dashboard drivers drivers.ni drivers.recordings dsp "
    "presentation sim storage verification"
)
PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__bool__", "__call__", "__add__", "__mul__"}


def commands(command, path):
    yield f"command {path}"
    for parameter in command.params:
        takes = "nothing" if getattr(parameter, "is_flag", False) else parameter.nargs
        for flag in (*parameter.opts, *parameter.secondary_opts):
            default = parameter.to_info_dict()["default"]
            default = f"{default:g}" if isinstance(default, float) and default else default
            yield f"flag {path} {flag} takes {takes}, default {default or None}"
            if parameter.multiple:
                yield f"flag {path} {flag} repeats"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"flag {path} {flag} may be {choice}"
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from commands(command.get_command(None, name), f"{path} {name}")


def call(function, path):
    """A new argument must have a default, and come after those that go by position."""
    parameters = inspect.signature(function).parameters.values()
    yield f"call {path} needs ({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, p in enumerate(parameters):
        if p.kind is p.POSITIONAL_OR_KEYWORD and p.name != "self":
            yield f"call {path} takes {p.name} at {place}"
        plain = isinstance(p.default, str | int | float | tuple | None)
        if p.default is not p.empty:
            yield f"call {path} defaults {p.name}" + f" to {p.default!r}" * plain


def members(kind, path):
    if issubclass(kind, pydantic.BaseModel):
        yield from (f"name {path}.{name}" for name in kind.model_fields)
    elif issubclass(kind, Exception):
        yield from (f"error {path} is a {base.__name__}" for base in kind.__mro__[1:-2])
    else:
        yield from call(kind, path)
    if dataclasses.is_dataclass(kind):
        yield from (f"name {path}.{field.name}" for field in dataclasses.fields(kind))
    for owner in kind.__mro__:
        ours = owner.__module__.startswith("harmonicd")
        for name in vars(owner):
            if name in PROTOCOLS or (ours and not name.startswith(("_", "model_"))):
                yield f"name {path}.{name}"
                if inspect.isfunction(member := getattr(kind, name, None)):
                    yield from call(member, f"{path}.{name}")


def exports(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        value, path = getattr(module, name), f"{package}.{name}"
        yield f"name {path}"
        if inspect.isclass(value):
            yield from members(value, path)
        elif callable(value):
            yield from call(value, path)
        elif isinstance(value, tuple):
            yield from (f"name {path}[{place}] is {item}" for place, item in enumerate(value))


def fields(kind):
    for name, part in msgspec.json.schema(kind)["$defs"].items():
        yield from (f"field {name}.{field}" for field in part["properties"])


def settings(node, definitions, path):
    node = definitions.get(node.get("$ref", "").rpartition("/")[2], node)
    for key, inner in node.get("properties", {}).items():
        yield f"setting {path}.{key}"
        yield from settings(inner, definitions, f"{path}.{key}")
    for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), node.get("items")):
        if inner:
            yield from settings(inner, definitions, path)


async def dashboard():
    wave = np.sin(2 * np.pi * 50 * np.arange(50_000) / 50_000)
    window = harmonicd.analyze(325 * wave, wave, sample_rate_hz=50_000, mode="drive")[-1]
    status = client.Status(run=window.run, state="measuring", sample_rate_hz=1.0, latency_s=0.1)
    bench = state.BenchState("bench")
    for record in (status, window):
        bench.accept(record, time.monotonic() + 60, time.time())
    found = [
        f"metric {sample.name} {family.type} {' '.join(sorted(sample.labels))}"
        for family in metrics.BenchCollector([bench]).collect()
        for sample in family.samples
    ]
    feeds = [feed.Feed(feed.Bench("bench", "", ""), print)]
    routes = server._application(feeds, guard.Guard("127.0.0.1", ())).router.routes()
    return found + [f"route {route.method} {route.resource.canonical}" for route in routes]


def everything():
    yield from commands(cli._group, "harmonicd")
    for package in ("harmonicd", *(f"harmonicd.{name}" for name in PACKAGES.split())):
        yield from exports(package)
    for kind in (client.Message.decode, compliance.compare_results):
        yield from fields(inspect.signature(kind).return_annotation)
    yield from fields(inspect.signature(compliance.Judge.so_far).return_annotation)
    for name in ("Settings", "NiSource", "SimulatedSource"):
        schema = getattr(harmonicd.config, name).model_json_schema()
        found = settings(schema, schema.get("$defs", {}), name)
        yield from (line for line in found if not re.match(r"setting Settings\.source\.", line))
    yield from asyncio.run(dashboard())


if __name__ == "__main__":
    print(*sorted(set(everything())), sep="\n")
