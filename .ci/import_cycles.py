"""Fail if a package's modules import each other in a circle: python .ci/import_cycles.py PACKAGE

Imports inside functions and under TYPE_CHECKING count. import-linter's contract covers folders,
but does not see a cycle through a package's __init__.py.
"""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph(sys.argv[1], cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    TopologicalSorter(imports).prepare()
except CycleError as error:
    sys.exit("Import cycle: " + " imports ".join(reversed(error.args[1])))
print(f"No import cycles among {len(imports)} modules.")
