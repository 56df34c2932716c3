import os
import subprocess
import sys

import pytest

KERNELS = """
import os
from harmonicd.common.compiling import compiled

if os.environ.setdefault("FIRST", str(os.getpid())) != str(os.getpid()):
    {in_child}

@compiled
def doubled(value):
    return 2 * value
"""
CALLER = """
from harmonicd.measurement.compiler_process import compiling_in_own_process
from kernels import doubled

with compiling_in_own_process():
    values = [doubled(2), doubled(2.5)]
values.append(doubled(1j))
print(values, sum(doubled.stats.cache_hits.values()), sum(doubled.stats.cache_misses.values()))
"""


@pytest.mark.parametrize(("in_child", "counts"), [("print(1)", "2 1"), ("os._exit(9)", "0 3")])
def test_the_other_process_compiles_unless_it_fails(tmp_path, in_child, counts):
    (tmp_path / "kernels.py").write_text(KERNELS.format(in_child=in_child))
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": path}
    printed = subprocess.check_output([sys.executable, "-c", CALLER], env=env, text=True)
    assert printed.strip() == f"[4, 5.0, 2j] {counts}"
