"""Which folder may import which, and what is promised to users."""

import ast
import importlib
import inspect
import subprocess
import sys

import pytest

import harmonicd
import harmonicd.client

MAY_IMPORT = {
    "dsp": set(),
    "sim": set(),
    "client": set(),
    "config": {"dsp"},
    "drivers": {"config", "sim", "dsp"},
    "daemon": {"config", "sim", "dsp", "drivers", "client", "__version__"},
    "compliance": {"client"},
    "storage": {"client"},
    "dashboard": {"client", "storage", "compliance"},
}


def imports(path):
    """(dotted module, name or None) for every absolute import, wherever in the file it is."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((node.module, alias.name) for alias in node.names)


def sources(root, *folders):
    found = [path for folder in folders for path in (root / folder).rglob("*.py")]
    assert found
    return found


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(root, folder):
    used = {
        [*module.split("."), name][1]
        for path in sources(root, folder)
        for module, name in imports(path)
        if module.split(".")[0] == "harmonicd"
    }
    assert used - {"errors"} <= MAY_IMPORT[folder]


def test_no_folder_is_imported_by_its_bare_name(root):
    bare = [
        (path, module)
        for path in sources(root, "src", "tests", "benchmarks", *MAY_IMPORT)
        for module, _ in imports(path)
        if module.split(".")[0] in MAY_IMPORT
    ]
    assert bare == []


def test_folders_take_only_what_another_exports(root):
    private = []
    for path in sources(root, "src", *MAY_IMPORT):
        for module, name in imports(path):
            top, folder, *deeper = [*module.split("."), ""]
            if top == "harmonicd" and folder in MAY_IMPORT:
                exported = importlib.import_module(f"harmonicd.{folder}").__all__
                if any(deeper) or name not in (None, *exported):
                    private.append((path, module, name))
    assert private == []


def test_the_measurement_has_no_io_threads_or_clock(root):
    used = {module.split(".")[0] for path in sources(root, "dsp") for module, _ in imports(path)}
    assert used.isdisjoint({"threading", "time", "datetime", "socket", "zmq", "pydantic", "io"})


def test_a_subscriber_loads_nothing_heavy():
    code = "import sys, harmonicd.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    assert {"numpy", "numba", "pyfftw", "pydantic", "matplotlib"}.isdisjoint(loaded)


def test_every_public_name_is_in_the_manual(root):
    manual = (root / "docs" / "python.md").read_text(encoding="utf-8")
    names = [*harmonicd.__all__, *harmonicd.client.__all__]
    names += inspect.signature(harmonicd.analyze).parameters
    assert [name for name in names if f"`{name}`" not in manual] == []
