"""Start the worker in any Python: `python launch.py [DEVICE]`. Even Python 2 must be able to parse this file.

The engine is loaded from the folder that holds this file. That Python's own copy of Followthrough, if it has one,
is never imported, and nothing is added to its path.
"""

import sys

if sys.version_info < (3, 11):  # noqa: UP036
    found = "'" + sys.executable + "' is Python " + sys.version.split()[0]
    sys.exit("followthrough: " + found + ", which is too old. Choose Python 3.11 or newer.")

import runpy
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

if not find_spec("numpy"):
    sys.exit("followthrough: '" + sys.executable + "' has no module 'numpy'. Install it there.")
spec = spec_from_file_location("followthrough", Path(__file__).parents[1] / "__init__.py")
assert spec and spec.loader
sys.modules[spec.name] = module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
runpy.run_module("followthrough.worker", run_name="__main__")
