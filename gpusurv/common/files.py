"""Writing files so that a reader sees the old one or the new one, never a part."""

import contextlib
import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gpusurv.common.errors import InputError

PathLike = str | os.PathLike[str]


_failures: list[InputError] | None = None


def path_of(source: Any) -> str | None:
    """Of a path or an open file, wherever the working folder moves to."""
    name = getattr(source, "name", None) if hasattr(source, "read") else source
    if not isinstance(name, str | os.PathLike):
        return None
    return "/dev/stdin" if str(name) == "-" else os.path.abspath(name)


def _same(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.isfile(first) and os.path.samefile(first, second)
    except OSError:
        return False


def check_outputs(paths: Iterable[PathLike | None], reads: Iterable[Any] = ()) -> None:
    """No output may replace an input or another output, by any path, link or letter case."""
    listed = [one for read in reads for one in (read if isinstance(read, list | tuple) else [read])]
    taken = list(filter(None, map(path_of, listed)))
    for path in filter(None, paths):
        check_writable(path)
        real = os.path.realpath(path)
        if any(_same(path, other) for other in taken) or (
            real in taken and not os.path.exists(path)
        ):
            raise InputError(
                f"writing {path} would replace a file that this command reads or writes; "
                "name another"
            )
        taken.append(real)


def check_writable(path: PathLike) -> None:
    """Fail now, and not after a long simulation."""
    target = Path(path)
    try:
        if stat.S_ISDIR(target.stat().st_mode):
            raise InputError(f"cannot write {target}: it is a folder")
    except FileNotFoundError:
        if not os.path.isdir(target.parent):
            raise InputError(
                f"cannot write {target}: the folder {target.parent} does not exist"
            ) from None
        if not os.access(target.parent, os.W_OK):
            raise InputError(
                f"cannot write {target}: no permission for the folder {target.parent}"
            ) from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


@contextlib.contextmanager
def failures_put_off() -> Iterator[None]:
    """An output that cannot be written is reported at the end, so that the result is shown."""
    global _failures
    before, _failures = _failures, []
    try:
        yield
    finally:
        failed, _failures = _failures, before
        if failed:
            raise InputError("; ".join(dict.fromkeys(map(str, failed))))


def outputs_failed() -> bool:
    """Whether a failure has been put off."""
    return bool(_failures)


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Waits until no other run holds `path`. The system frees the lock if a run is killed.

    The lock is on an empty file beside it, since `path` itself is replaced when it is written."""
    target = Path(os.path.realpath(path))
    with contextlib.ExitStack() as stack:
        try:
            lock = stack.enter_context(target.with_name(f".{target.name[:200]}.lock").open("ab"))
            _wait_for(lock.fileno())
        except OSError as error:
            raise InputError(f"cannot lock {path}: {error.strerror}") from error
        yield


def _wait_for(descriptor: int) -> None:
    if sys.platform == "win32":
        import errno
        import msvcrt

        while True:
            try:
                return msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno != errno.EDEADLOCK:  # Windows gives up after ten seconds.
                    raise
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX)


def write_output(path: PathLike, content: bytes | str) -> None:
    try:
        write_atomically(path, content)
    except InputError as error:
        if _failures is None:
            raise
        _failures.append(error)


def plot_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in ("png", "svg", "pdf"):
        raise InputError(f"cannot plot to {path}: its name must end in .png, .svg or .pdf")
    return suffix


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error


def write_atomically(path: PathLike, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.partial")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # A pipe or a device must not be renamed over.
            return
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
