"""The errors and the warning that users see."""

import warnings


class GpusurvError(Exception):
    """A failure whose message names the cause. The command line prints it and exits with 2."""


class InputError(GpusurvError, ValueError):
    """An argument or a file cannot be used."""


class BackendError(GpusurvError, RuntimeError):
    """A backend cannot run here."""


class GpusurvWarning(UserWarning):
    """The result stands, with a caveat."""


def warn(message: str) -> None:
    warnings.warn(message, GpusurvWarning, stacklevel=3)
