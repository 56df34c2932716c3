"""Rules for the source: its layout, which folder may import which, and how messages are built."""

import ast
import graphlib
import importlib.util
import inspect
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import harmonicd
import harmonicd.cli
import harmonicd.client

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
    for package, folder in PROJECT["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}

# Every folder may import these.
FOR_ALL = {
    "__init__",
    "common",
    "diagnostics",
    "errors",
    "flags",
    "flicker_severity",
    "itic_curve",
    "quantities",
    "version",
}
MAY_IMPORT = {
    "dsp": set(),
    "sim": set(),
    "client": set(),
    "config": {"dsp"},
    "drivers": {"config", "sim", "dsp"},
    "measurement": {"dsp", "drivers", "client"},
    "daemon": {"config", "dsp", "drivers", "client", "measurement"},
    "verification": {"dsp", "client", "measurement", "compliance"},
    "compliance": {"client", "dsp", "storage"},
    "calibration": {"client"},
    "storage": {"client"},
    "presentation": {"client"},
    "api": {
        "config",
        "dsp",
        "drivers",
        "client",
        "measurement",
        "compliance",
        "storage",
        "presentation",
    },
    "scpi": {"client"},
    "dashboard": {"client", "storage", "compliance", "api"},
}
FAMILIES = ("harmonics", "flicker", "supply")


def imported(name):
    """Every module that this one imports, anywhere in the file. Ours are named as in MODULES."""
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, name.rpartition(".")[0])
            for alias in node.names:
                inner = f"{module}.{alias.name}"
                files = (inner, f"{inner}.__init__", f"{module}.__init__")
                yield next((file for file in files if file in MODULES), module)


def folder_of(name):
    return name.split(".")[1]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    inside = [name for name in MODULES if folder_of(name) == folder]
    used = {folder_of(other) for name in inside for other in imported(name) if other in MODULES}
    assert inside
    assert used - FOR_ALL - {folder} <= MAY_IMPORT[folder]


def test_every_folder_has_a_rule():
    on_top = {"__main__", "cli", "commands"}
    assert set(map(folder_of, MODULES)) <= {*MAY_IMPORT, *FOR_ALL, *on_top}


@pytest.mark.parametrize("part", ["core", "equipment", "report", *FAMILIES])
def test_a_family_of_standards_is_imported_by_no_other_part_of_compliance(part):
    inside = [name for name in MODULES if name.startswith(f"harmonicd.compliance.{part}.")]
    forbidden = tuple(f"harmonicd.compliance.{family}." for family in FAMILIES if family != part)
    assert inside
    imports = [(name, other) for name in inside for other in imported(name)]
    assert [(name, other) for name, other in imports if other.startswith(forbidden)] == []


def test_there_is_no_import_cycle():
    graph = {name: {other for other in imported(name) if other in MODULES} for name in MODULES}
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


def test_no_folder_is_imported_by_its_bare_name():
    used = {other.split(".")[0] for name in MODULES for other in imported(name)}
    for path in (*ROOT.glob("tests/**/*.py"), *ROOT.glob("benchmarks/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                used |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                used.add(node.module.split(".")[0])
    assert used.isdisjoint(MAY_IMPORT)


def test_a_class_name_is_used_once():
    classes = (n for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef))
    counts = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []


def test_folders_are_small_and_all_packaged():
    sizes = Counter(name.rpartition(".")[0] for name in MODULES)
    # commands/ has one file for each command, and its __init__.py.
    most = {"harmonicd.commands": len(harmonicd.cli._COMMANDS) + 1}
    assert [name for name, size in sizes.items() if size > most.get(name, 16)] == []
    assert [name for name in sizes if f"{name}.__init__" not in MODULES] == []
    assert sorted(PROJECT["packages"]) == sorted(PROJECT["package-dir"])


def test_only_public_packages_export():
    exporting = {name for name, tree in TREES.items() if "__all__" in ast.unparse(tree)}
    public = ("", ".client", ".config", ".drivers", ".sim")
    assert exporting == {f"harmonicd{package}.__init__" for package in public}


def test_the_measurement_has_no_io_threads_or_clock():
    inside = [name for name in MODULES if folder_of(name) == "dsp"]
    used = {other.split(".")[0] for name in inside for other in imported(name)}
    assert used.isdisjoint({"threading", "time", "datetime", "socket", "zmq", "pydantic", "io"})


def test_only_the_chain_makes_its_stages():
    stages = {"Synchroniser", "Analyser", "Aggregator"}
    makers = {
        name
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in stages
    }
    assert makers == {"harmonicd.dsp.chain"}


def test_a_subscriber_loads_nothing_heavy():
    code = "import sys, harmonicd.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    assert {"numpy", "numba", "pyfftw", "pydantic", "matplotlib"}.isdisjoint(loaded)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    records = (ROOT / "docs/reference/record-fields.md").read_text(encoding="utf-8")
    names = [*harmonicd.__all__, *harmonicd.client.__all__]
    names += inspect.signature(harmonicd.analyze).parameters
    assert [
        name for name in names if f"`{name}`" not in manual and f"# {name}\n" not in records
    ] == []
