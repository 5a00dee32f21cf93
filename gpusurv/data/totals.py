"""Totals, known by their name or by their sums."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TOTAL = re.compile(
    r"(grand |sub-?|overall )?"
    r"(totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt\w*|insgesamt|razem|ogółem|celkem"
    r"|yhteensä|összesen|toplam|итого|всего|合計|合计|総数|總數|总数|總計|总计|総計|합계|총계)"
    r"( \(?(all|cases|general|général|\d{4})\)?)?:?|all|overall",
    re.IGNORECASE,
)
# These may also be a group's own name, so they are totals only where they agree with the sum.
_ALL_OF = re.compile(
    r"(all|both|total|any) (ages?|age groups?|sexes|genders|areas|regions|districts|causes|types)"
    r"|both|persons|alle|tous|todos|tutti|00?\+",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"(sub-? ?)?totals? .+|.+ \(?(sub-? ?)?total\)?|sub-? ?total", re.IGNORECASE)
_MOST_CELLS = 20_000_000  # Labels that need a larger table are ids, and no groups.
_LEAST_ROWS = 12  # Fewer may be close to a sum by chance.
_BITS = 12  # A sum must be less likely than 2 ** -_BITS to hold by chance in any stream.


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def level(label: str) -> int:
    """By its name: 0 for a group, 1 for the total of some groups, and 2 for that of all."""
    if _ALL_OF.fullmatch(label) or (is_total(label) and not label.lower().startswith("sub")):
        return 2
    return 1 if _SUBTOTAL.fullmatch(label) else 0


def spread(rows: Any, labels: Any, values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """The values' sums by row and label, with 0 where a label has no value."""
    rows = np.unique(rows, return_inverse=True)[1]
    shape = (int(rows.max()) + 1, int(labels.max()) + 1)
    if shape[0] * shape[1] > _MOST_CELLS:
        return None
    return (
        np.bincount(rows * shape[1] + labels, values, shape[0] * shape[1])
        .reshape(shape)
        .astype(float)
    )


def _largest_and_rest(values: NDArray[np.float64]) -> tuple[int, Any, Any]:
    """The largest column, and its counts and the others' sums in the rows that can tell much."""
    largest = int(np.argmax(np.nansum(values, axis=0)))
    own, others = values[:, largest], np.delete(values, largest, axis=1)
    telling = (own >= 10) & ((others > 0).sum(axis=1) > 1) & ~np.isnan(others).any(axis=1)
    return largest, own[telling], others[telling].sum(axis=1)


def nearly_the_sum(values: NDArray[np.float64]) -> int | None:
    """A column that is much closer to the sum of several others than chance would let it be."""
    largest, own, sums = _largest_and_rest(values)
    if len(own) < _LEAST_ROWS:
        return None
    # For independent counts with equal means, the median of this is 0.45.
    squares = (own - sums) ** 2 / (own + np.abs(sums))
    return largest if np.median(squares) < 0.01 else None


def just_above_the_sum(values: NDArray[np.float64]) -> int | None:
    """A column that is always a little above the others' sum, as a total with unknown ages is."""
    largest, own, sums = _largest_and_rest(values)
    if len(own) < _LEAST_ROWS or (own < sums).any():
        return None
    return largest if np.median(sums / own) > 0.75 else None


def _parts_of(stream: int, sums: list[int], starts: dict[int, int]) -> Any:
    """The others, if they add up to this stream: all of them, or a run of its neighbours."""
    own, streams = sums[stream + 1] - sums[stream], len(sums) - 1
    if 2 * own == sums[-1]:
        return np.delete(np.arange(streams), stream)
    after, before = starts.get(sums[stream + 1] + own), starts.get(sums[stream] - own)
    if after is not None:
        return np.arange(stream + 1, after)
    return np.arange(stream if before is None else before, stream)


def by_sums(values: NDArray[np.float64]) -> list[int]:
    """The columns that are the sum of two or more others in every complete period."""
    complete = ~np.isnan(values).any(axis=1)
    counts = np.abs(np.nan_to_num(values[complete] if complete.sum() >= 5 else values))
    bits = np.log2(1 + 2 * np.pi * counts).sum(axis=0) / 2
    telling = bits > _BITS + np.log2(counts.shape[1])
    # Sums of columns are looked up by a random projection, and then checked.
    weights = np.random.default_rng(0).integers(1, 1 << 20, len(counts))
    projected = (weights @ np.minimum(counts, 1 << 26).astype(np.int64)).tolist()
    left = list(range(counts.shape[1]))
    while True:
        sums = list(itertools.accumulate((projected[s] for s in left), initial=0))
        starts, found = {total: at for at, total in enumerate(sums)}, set()
        for at in np.flatnonzero(telling[left]).tolist():
            parts = counts[:, [left[i] for i in _parts_of(at, sums, starts)]]
            if parts.any(axis=0).sum() > 1 and (parts.sum(axis=1) == counts[:, left[at]]).all():
                found.add(left[at])
        if not found:
            return sorted(set(range(counts.shape[1])) - set(left))
        left = [s for s in left if s not in found]
