"""Page's cumulative sum."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Linear, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.scores import Score
from gpusurv.charts.univariate import Univariate
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Stream


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cusum(Univariate, kind="cusum"):
    """C <- max(0, C + score - k).

    Parameters
    ----------
    score : str or callable
        count, lr, rogerson, deviance (the default), pearson, rossi, arcsinh or guan; or a function
        of the counts and the in-control model.
    k : float
        The reference value, which may be negative. 0 by default for lr and rogerson, required for
        count, and otherwise 0.5.
    shift : float
        For lr and rogerson, the multiple of the mean to detect. Below 1 it is a fall.
    odds : float
        For lr on a binomial model or a patient mix, the odds ratio to detect, in place of `shift`.
    side : {"upper", "lower", "both"}
    start : float
        The head start, used at the beginning and after each alarm.
    limit, warning, run
        It signals above `limit`, or after `run` (2) periods in a row above `warning`.
        `limit` may be a sequence, with one for each period.
    mixed_runs : bool
        Let a two-sided chart's run pass from one side to the other. By default it stays on one.
    scaling : sequence of (mean, factor)
        Multiplies each step by a factor interpolated at the period's mean. See `rogerson_scaling`.

    Examples
    --------
    >>> gs.Cusum(score="lr", shift=2).name
    'cusum:score=lr,k=0,shift=2'
    """

    score: str | Score | None = None
    k: float | None = None
    shift: float | None = None
    start: float = 0.0
    scaling: Sequence[tuple[float, float]] | None = None
    odds: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        aimed = self.shift is not None or self.odds is not None
        default = "lr" if aimed else "deviance"
        self._set(score=scores.check(default if self.score is None else self.score, shifts=True))
        if self.odds is None:
            self._check_shift()
        else:
            self._check_odds()
        if self.k is None and self.score == "count":
            raise InputError("score=count needs k, the count above which the sum grows")
        k = self.k if self.k is not None else 0 if aimed else 0.5
        self._set(
            k=checks.real("k", k, least=-1e9, most=1e9),
            start=checks.real("start", self.start, least=0, most=1e9),
        )
        if self.limit is not None:
            checks.real("a CUSUM's limit", np.min(self.limit), least=0)
            if isinstance(self.limit, float) and self.start > self.limit:
                raise InputError(
                    f"the head start ({self.start:g}) is above the limit ({self.limit:g})"
                )
        if self.scaling is not None:
            knots = self.scaling if checks.is_sequence(self.scaling) else []
            pairs = sorted(checks.reals("scaling", pair, above=0) for pair in knots)
            if {len(pair) for pair in pairs} != {2}:
                raise InputError("scaling must be a list of (mean, factor) pairs")
            self._set(scaling=tuple(pairs))

    def _check_shift(self) -> None:
        if self.score not in scores.FOR_A_SHIFT:
            if self.shift is not None:
                raise InputError("a chart's shift goes only with score=lr or score=rogerson")
            return
        if self.shift is None:
            raise InputError(f"score={self.score} needs the shift to detect, such as shift=2")
        self._set(shift=checks.real("shift", self.shift, least=1e-6, most=1e6))
        if self.shift == 1:
            raise InputError(f"score={self.score} needs a shift other than 1, which is no change")
        if self.shift < 1 and self.side == "upper":
            self._set(side="lower")

    def _check_odds(self) -> None:
        if self.score != "lr" or self.shift is not None:
            raise InputError("a chart's odds go only with score=lr, and in place of its shift")
        odds = checks.real("odds", self.odds, least=1e-6, most=1e6)
        if odds == 1:
            raise InputError("score=lr needs odds other than 1, which are no change")
        self._set(odds=odds, side="lower" if odds < 1 and self.side == "upper" else self.side)

    def increment(self, x: Floats, model: Stream, *, sign: int) -> Floats:
        """Score less k, for the upper (sign 1) or lower (sign -1) sum."""
        assert self.k is not None and self.score is not None
        if self.odds is not None:
            step = model.log_ratio_for_odds(x, max(self.odds, 1 / self.odds) ** sign) - self.k
        elif self.shift is not None:
            rise = max(self.shift, 1 / self.shift)
            step = scores.FOR_A_SHIFT[str(self.score)](x, model, rise**sign) - self.k
        elif self.score == "count" and sign < 0:
            # Alone, the lower side takes k as its own reference; in a pair, k's mirror image.
            step = (self.k if self.side == "lower" else 2 * model.means - self.k) - x
        else:
            step = sign * scores.function(self.score)(x, model) - self.k
        if self.scaling is not None:
            step = step * np.interp(model.means, *np.transpose(self.scaling))
        return step

    def bind_stream(self, model: Stream) -> Recursion:
        signs = {"upper": [1], "lower": [-1], "both": [1, -1]}[self.side]
        sides: list[Score] = [functools.partial(self.increment, sign=sign) for sign in signs]
        return CusumRecursion(sides, self.start, lattice_scale(sides, self.start, model))


def lattice_scale(sides: Sequence[Score], start: float, model: Stream) -> int:
    """The least factor that makes every step a whole number, so that a tie is a tie; or else 1."""
    if model.continuous:
        return 1
    x = np.round(model.means) + np.arange(4.0)[:, None]
    steps = np.concatenate([[start], *(np.ravel(side(x, model)) for side in sides)])
    if not np.abs(steps * 10_000 - np.rint(steps * 10_000)).max() <= 1e-3:
        return 1
    spread = np.sqrt(model.variances.max())
    # Whole numbers are exact in float32 up to 2^24, and the sum needs room for many steps.
    room = 2**24 / (100 * (1 + np.abs(steps).max() + spread))
    for scale in _DIVISORS_OF_10000:
        if scale <= room and np.abs(steps * scale - np.rint(steps * scale)).max() < 1e-7:
            return scale
    return 1


_DIVISORS_OF_10000 = sorted(2**a * 5**b for a in range(5) for b in range(5))


def _scaled(x: Floats, model: Stream, *, side: Score, scale: int) -> Floats:
    steps = side(x, model) * scale
    whole = np.rint(steps)
    return np.where(np.abs(steps - whole) < 1e-9 * scale, whole, steps)


class CusumRecursion(Recursion):
    """Each side's channel is its score less k."""

    timeless = True

    def __init__(self, sides: Sequence[Score], start: float, scale: int) -> None:
        self.scores = [functools.partial(_scaled, side=side, scale=scale) for side in sides]
        self.scales = (scale,)
        self.head_start = np.float32(start * scale)
        self.precise = {"head_start": round(start * scale, 12)}
        if len(sides) == 1:
            self.linear = Linear(decay=1, start=self.precise["head_start"], floor=0)

    def start(self, xp: Operations) -> State:
        return (xp.full(self.head_start),) * len(self.scores)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        sums = tuple(xp.maximum(total + x[side], 0) for side, total in enumerate(state))
        return sums, (functools.reduce(xp.maximum, sums),)

    def sides(self, state: State) -> Statistics:
        return state
