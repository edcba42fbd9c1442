import os
import subprocess
import sys

PROGRAM = """
from intertick.numerics.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21))
"""


def test_kernels_run_when_no_cache_can_be_written(tmp_path):
    """A file stands where each folder should be, because permissions do not stop root."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (blocked := tmp_path / "__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    command = [sys.executable, tmp_path / "program.py"]
    assert subprocess.check_output(command, env=os.environ | homes, text=True) == "42\n"
