"""`intertick`, started ahead: it loads a model file's kernels, then waits for a line of input.

python -m benchmarks.spare_worker MODEL_FILE serve ...
"""

import sys
from importlib import import_module

from intertick.cli import main
from intertick.engine.model_file import load_models
from intertick.service.partition.model_source import Deployed

if __name__ == "__main__":
    for module in ("intertick.cli.app", "intertick.service.server"):
        import_module(module)
    Deployed.compile(load_models(sys.argv.pop(1)))
    if sys.stdin.readline():
        main()
