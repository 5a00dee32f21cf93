"""`python -m benchmarks.on_the_stand_in MODULE ...` runs a module with the tests' stand-in for
NVIDIA's driver under CuPy. It is no GPU, so its timings mean nothing."""

import importlib
import os
import runpy
import sys
import traceback
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    # CuPy calls into this object, so it must be kept.
    driver = importlib.import_module("driver").Driver(processors=4, tick=0).install()
    del sys.argv[0]
    status = 0
    try:
        runpy.run_module(sys.argv[0], run_name="__main__")
    except SystemExit as stopped:
        status = int(stopped.code or 0)
    except Exception:
        traceback.print_exc()
        status = 1
    sys.stdout.flush()
    os._exit(status)  # CuPy would call the stand-in while Python is being taken down.
