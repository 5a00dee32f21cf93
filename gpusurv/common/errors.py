"""The errors and the warning that users see."""

import sys
import warnings


class GpusurvError(Exception):
    """A failure whose message names the cause. The command line prints it and exits with 2."""


class InputError(GpusurvError, ValueError):
    """An argument or a file cannot be used."""


class BackendError(GpusurvError, RuntimeError):
    """A backend cannot run here."""


class GpusurvWarning(UserWarning):
    """The result stands, with a caveat."""


def different_calendars(names: str, shared: int) -> InputError:
    return InputError(
        f"{names} are on different calendars: only {shared} periods have a count for every "
        "stream, too few to tell how they move together; watch them one by one"
    )


def warn(message: str) -> None:
    """The warning is shown at the caller's line, outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("gpusurv.", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpusurvWarning, stacklevel=level)
