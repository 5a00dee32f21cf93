"""A file that lets a killed run resume.

A command is a fixed sequence of passes, each decided by the results before it. The file holds, for
each pass so far, a fingerprint of its jobs and the sums of its first replications.
"""

import base64
import itertools
import json
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpusurv.common import files, nesting
from gpusurv.common.errors import InputError, warn
from gpusurv.engine.shards import Totals

FORMAT, VERSION = "gpusurv-checkpoint", 1
# It goes up when a command may make other jobs than before. Passes without it are older than the
# centring of charts far from zero, and than two-sided run rules that keep to one side.
_REVISION = 3
_SECONDS_BETWEEN_SAVES = 2.0


def _encode(fingerprint: str, sums: Totals) -> dict[str, Any]:
    words = zlib.compress(sums.words.astype("<i8").tobytes(), 1)
    entry = {
        "job": fingerprint,
        "revision": _REVISION,
        "replications": sums.replications,
        "words": base64.b64encode(words).decode(),
        "products": None if sums.products is None else sums.products.tolist(),
        "backends": sorted(sums.backends),
    }
    return {**entry, "crc32": _checksum(entry)}


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(
        json.dumps({k: v for k, v in entry.items() if k != "crc32"}, sort_keys=True).encode()
    )


def _decode(entry: dict[str, Any]) -> Totals:
    words = np.frombuffer(zlib.decompress(base64.b64decode(entry["words"])), dtype="<i8")
    products = None if entry["products"] is None else np.array(entry["products"], dtype=object)
    return Totals(
        entry["replications"], words.astype(np.int64), products, frozenset(entry["backends"])
    )


class Checkpoint:
    def __init__(self, path: files.PathLike) -> None:
        self.path = Path(path)
        files.check_writable(self.path)
        self.passes: list[dict[str, Any]] = self._read() if self.path.exists() else []
        self._index = -1
        self._unsaved: Totals | None = None
        self._changed = False
        self._saved_at = time.monotonic()

    def _read(self) -> list[dict[str, Any]]:
        content = self._found = files.read_bytes(self.path)
        try:
            data = nesting.from_json(self.path, content)
            version, passes = data["version"], data["passes"]
            sound = data["format"] == FORMAT and all(e["crc32"] == _checksum(e) for e in passes)
        except (nesting.MalformedError, KeyError, TypeError, AttributeError):
            sound = False
        if not sound:
            raise InputError(
                f"{self.path} is damaged or is not a checkpoint; delete it or name another file"
            )
        if version != VERSION:
            raise InputError(f"{self.path} is a version {version} checkpoint; upgrade gpusurv")
        return passes

    def resume(self, fingerprint: str, empty: Totals, *, revised: bool) -> Totals:
        """Begin the next pass, and return what is already done of it.

        `revised` says that it has a chart whose older results were wrong, and cannot be added to.
        """
        self._encode_unsaved()
        self._index += 1
        if revised and any("revision" not in stored for stored in self.passes[self._index :]):
            warn(
                f"{self.path} is from a version of gpusurv that got this chart's run lengths "
                "wrong, so its simulation starts again"
            )
            del self.passes[self._index :]
        left = self.passes[self._index :]
        if left and left[0]["job"] != fingerprint and left[0].get("revision", 1) < _REVISION:
            warn(
                f"{self.path} is from an earlier release, which simulated another job here, so "
                f"that starts again; the old file is kept as {self._kept()}"
            )
            del self.passes[self._index :]
        if self._index == len(self.passes):
            self.passes.append(_encode(fingerprint, empty))
        if self.passes[self._index]["job"] != fingerprint:
            raise InputError(
                f"{self.path} is the checkpoint of another job; repeat the command that made it, "
                "or name another file"
            )
        return _decode(self.passes[self._index])

    def _kept(self) -> Path:
        """A copy of the file as it was found, under a name that is free."""
        names = (self.path.with_name(f"{self.path.name}.old{n or ''}") for n in itertools.count())
        copy = next(name for name in names if not name.exists())
        files.write_atomically(copy, self._found)
        return copy

    def record(self, sums: Totals) -> None:
        self._unsaved, self._changed = sums, True
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def _encode_unsaved(self) -> None:
        if self._unsaved is not None:
            self.passes[self._index] = _encode(self.passes[self._index]["job"], self._unsaved)
            self._unsaved = None

    def save(self) -> None:
        if not self._changed:
            return
        self._encode_unsaved()
        content = json.dumps({"format": FORMAT, "version": VERSION, "passes": self.passes})
        files.write_output(self.path, content)
        self._saved_at, self._changed = time.monotonic(), False
