"""The command line: one command a file, parsing and printing only.

Libraries are imported inside the commands, so that `--help` loads none of them.
"""

import atexit
import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import gpusurv
from gpusurv.cli import (
    arl,
    backtest,
    baseline,
    calibrate,
    compare,
    delivered,
    doctor,
    example,
    groups,
    inspect,
    monitor,
    reproduce,
    simulate,
    tune,
    window,
)
from gpusurv.cli.sections import in_sections
from gpusurv.common.errors import GpusurvError, GpusurvWarning
from gpusurv.common.text import printable
from gpusurv.common.wording import command_line

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (
    example,
    inspect,
    baseline,
    calibrate,
    monitor,
    backtest,
    arl,
    compare,
    tune,
    delivered,
    window,
    simulate,
    reproduce,
    doctor,
):
    _, _, name = module.__name__.rpartition(".")
    help_class = in_sections(getattr(module, "SECTIONS", {}), groups.SHARED_SECTIONS)
    app.command(name, cls=help_class)(module.command)


def _version(asked: bool) -> None:
    if asked:
        print(f"gpusurv {gpusurv.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Control charts for counts of cases, with limits calibrated by fast simulation."""


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def _fail(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0, with 2 for bad input, or with 3 for an alarm under --fail-on-alarm."""
    # The kernels have threads of their own, and BLAS's idle ones would spin on the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # Importing libraries makes many objects, and next to no garbage.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), command_line():
        warnings.simplefilter("default", GpusurvWarning)
        warnings.showwarning = _show_warning
        try:
            try:
                app(None if arguments is None else list(arguments), prog_name="gpusurv")
            finally:
                sys.stdout.flush()
        except GpusurvError as error:
            _fail(printable(error))
        except OSError as error:
            if arguments is None:  # Or Python would try to flush it again on the way out.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                sys.exit(1)
            _fail(f"cannot use {printable(error.filename or 'the output')}: {error.strerror}")
