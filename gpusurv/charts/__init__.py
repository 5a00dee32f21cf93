"""Charts, one family a file. All are imported here, which makes each known by its kind."""

import importlib
import pkgutil

from gpusurv.charts.base import Chart, Recursion

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["Chart", "Recursion"]
