"""Control charts for counts of cases, with limits calibrated by fast simulation.

__init__.pyi lists the public names. They are imported on first use, so that the command line starts
quickly.
"""

import lazy_loader

__version__ = "0.1.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """A public name, or an error that offers the nearest one."""
    if name in __all__:
        return _load(name)
    import difflib

    spellings = {known.casefold(): known for known in __all__}
    close = difflib.get_close_matches(name.casefold(), spellings, n=1)
    hint = f"; did you mean {spellings[close[0]]}?" if close else ""
    raise AttributeError(f"gpusurv has no attribute {name}{hint}")
