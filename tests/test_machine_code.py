import os
import subprocess
import sys

_PROGRAM = """
import sys
import numpy as np
from emuwatch.machine_code import cached

def twice(count):
    return len(np.empty(2 * count))

print(cached(twice)(5), "scipy.linalg" in sys.modules)
"""


def run(program):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(program.parent / "cache")}
    return subprocess.check_output([sys.executable, program], env=environment, text=True).split()


def test_code_is_compiled_once_and_then_loads_without_the_compiler(tmp_path):
    """After an upgrade of numba, try `_QuickCache` with it and say so in `_TRIED_NUMBA`."""
    program = tmp_path / "program.py"
    program.write_text(_PROGRAM)
    assert run(program) == ["10", "True"]
    assert run(program) == ["10", "False"]
