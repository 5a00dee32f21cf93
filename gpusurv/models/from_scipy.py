"""SciPy's distributions as models."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.specs import brief
from gpusurv.common.wording import option
from gpusurv.models.base import Stream
from gpusurv.models.binomial import Binomial
from gpusurv.models.continuous import Continuous, QuantileTable, knots
from gpusurv.models.counts import TAIL, Counts
from gpusurv.models.negative_binomial import NegativeBinomial
from gpusurv.models.normal import Normal
from gpusurv.models.poisson import Poisson
from gpusurv.models.tabulated import Tabulated

Function = Callable[[Floats], Floats]
_STORED_QUANTILES = 2048
_WIDEST = 1 << 22  # Counts that a table may span.
_LONG_TAIL = (
    1e-8  # The most probability that may lie beyond those: a hundredth of the rarest alarm.
)


def _quantiles(lower: Function, upper: Function, count: int) -> Floats:
    """[period, knot]. Each half comes from its own tail, which keeps the digits."""
    z = knots(count)[:, None]
    with np.errstate(all="ignore"):
        found = np.concatenate(
            [lower(special.ndtr(z[: count // 2])), upper(special.ndtr(-z[count // 2 :]))]
        ).T
    for row in found:  # Some families give up far out in a tail.
        known = np.isfinite(row)
        if not known[count // 2]:
            raise InputError("this SciPy distribution has no quantiles; check its parameters")
        row[:] = np.interp(z[:, 0], z[known, 0], row[known])
    return found


def _span(pmf: Function, median: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest count that a table has to cover, for each period. SciPy's own
    search can take hours in a long tail."""
    reach = 32
    while True:
        x = median + np.arange(-reach, reach + 1.0)[:, None]
        below = np.cumsum(pmf(x), axis=0)
        missing = (1 - below[-1]).max()
        if missing < TAIL or 2 * x.size > _WIDEST * 4 or reach >= _WIDEST:
            break
        reach *= 2
    if not missing < _LONG_TAIL:
        raise InputError(
            f"this SciPy distribution has {missing:.1g} of its probability over {reach:,} counts "
            "from its median, which is too wide for a table; use a continuous one"
        )
    first, last = (below > TAIL).argmax(axis=0), (below >= below[-1] - TAIL).argmax(axis=0)
    return x[0] + first, x[0] + last


def _as_table(given: Any) -> Stream:
    """For a distribution that cannot be made again from a name and some numbers."""
    family = getattr(given, "dist", given)
    lower, upper = (given.ppf, given.isf) if hasattr(given, "ppf") else (given.icdf, given.iccdf)
    if np.ndim(lower(0.5)):
        raise InputError("this SciPy distribution must have one value for each parameter")
    if hasattr(family, "xk"):  # It was given by its values.
        return Tabulated(family.pk, family.xk + (given.support()[0] - family.xk[0]))
    if {"rv_discrete", "DiscreteDistribution"} & {base.__name__ for base in type(family).__mro__}:
        (low,), (high,) = _span(given.pmf, np.atleast_1d(lower(0.5)))
        values = np.arange(low, high + 0.5)
        return Tabulated(given.pmf(values), values)
    return QuantileTable(np.maximum.accumulate(_quantiles(lower, upper, _STORED_QUANTILES)[0]))


def _ours(name: str, given: dict[str, Any]) -> Stream | None:
    """Our own family knows its deviance, and what a shift does to it."""
    if name == "norm" and np.ndim(given.get("scale", 1)) == 0:
        return Normal(given.get("loc", 0), given.get("scale", 1))
    if np.any(given.get("loc", 0)):
        return None
    if name == "poisson":
        return Poisson(given["mu"])
    if name in ("binom", "bernoulli"):
        return Binomial(given.get("n", 1), given["p"])
    if name == "nbinom" and np.ndim(given["n"]) == 0:
        return NegativeBinomial(given["n"] * (1 / np.array(given["p"]) - 1), given["n"])
    return None


@functools.cache
def _families() -> dict[str, Any]:
    from scipy import stats  # It takes half a second to import.

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}


def _family(name: Any) -> Any:
    return _families()[checks.choice("SciPy distribution", name, _families())]


def _parameter_names(family: Any) -> tuple[list[str], list[str]]:
    """Those that must be given, and the others."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]


@dataclasses.dataclass(frozen=True)
class Scipy(Stream, kind="scipy"):
    """One of scipy.stats's families. A parameter may be a sequence, which repeats."""

    name: str
    parameters: tuple[tuple[str, float | tuple[float, ...]], ...]

    @classmethod
    def of(cls, given: Any) -> Stream:
        from scipy import stats

        if isinstance(given, stats.rv_continuous | stats.rv_discrete):
            if given.shapes:
                raise InputError(f"{given.name} needs its parameters: {given.name}({given.shapes})")
            given = given()
        if not (hasattr(given, "ppf") or hasattr(given, "icdf")):
            raise InputError(f"a SciPy model must be for one variable, not {type(given).__name__}")
        family: Any = getattr(given, "dist", None)
        if family is None or type(family) is not type(getattr(stats, str(family.name), None)):
            return _as_table(given)
        shapes, others = _parameter_names(family)
        parameters = dict(zip(shapes + others, given.args, strict=False)) | given.kwds
        if any(map(np.ndim, parameters.values())) and not np.ndim(given.support()[0]):
            return _as_table(given)  # The sequence is one parameter, as in poisson_binom.
        return cls._from_keywords({"name": given.dist.name, **parameters})

    @classmethod
    def _from_keywords(cls, given: Mapping[str, Any]) -> Stream:
        if "name" not in given:
            raise InputError("scipy needs name=, as in scipy:name=gamma,a=2")
        name, family = given["name"], _family(given["name"])
        shapes, others = _parameter_names(family)
        parameters: dict[str, Any] = {}
        for key in sorted(given.keys() - {"name"}):
            checks.choice(f"{name} keyword", key, shapes + others)
            values = checks.reals(key, given[key])
            checks.whole(f"the periods of {key}", len(values), most=bounds.PERIOD)
            parameters[key] = values if len(values) > 1 else values[0]
        if missing := [key for key in shapes if key not in parameters]:
            raise InputError(f"{name} needs {missing[0]}=")
        if len({np.size(value) for value in parameters.values()} - {1}) > 1:
            raise InputError(f"the sequences of {name} must have the same length")
        kind = _Discrete if hasattr(family, "pmf") else _Continuous
        found = kind(name, tuple(parameters.items()))
        if np.isnan(found.frozen.support()).any():
            raise InputError(f"SciPy's {name} does not allow these parameters: {found.describe()}")
        return _ours(name, parameters) or found

    def to_dict(self) -> dict[str, Any]:
        plain = {key: np.array(value).tolist() for key, value in self.parameters}
        return {"kind": self.kind, "name": self.name, **plain}

    def describe(self, *, omit: tuple[str, ...] = ()) -> str:
        shown = "".join(f",{key}={brief(value)}" for key, value in self.parameters)
        return f"scipy:name={self.name}{shown}"

    @functools.cached_property
    def frozen(self) -> Any:
        return _family(self.name)(**{key: np.array(value) for key, value in self.parameters})

    @property
    def period(self) -> int:
        return max((np.size(value) for _, value in self.parameters), default=1)

    @functools.cached_property
    def means(self) -> Floats:
        """Or the medians, where there is no mean."""
        means = np.atleast_1d(self.frozen.mean())
        return means if np.isfinite(means).all() else np.atleast_1d(self.frozen.median())

    @functools.cached_property
    def variances(self) -> Floats:
        return np.nan_to_num(np.atleast_1d(self.frozen.var()), nan=np.inf, posinf=np.inf)

    def _with(self, **changes: Any) -> Any:
        return self._from_keywords({"name": self.name, **dict(self.parameters), **changes})

    def at(self, periods: NDArray[np.integer]) -> Stream:
        if self.period == 1 or np.array_equal(periods, np.arange(self.period)):
            return self
        varying = {key: value for key, value in self.parameters if np.ndim(value)}
        return self._with(**{key: np.take(v, periods, mode="wrap") for key, v in varying.items()})


@functools.lru_cache(maxsize=16)
def _at_knots(model: Scipy, count: int) -> Floats:
    return _quantiles(model.frozen.ppf, model.frozen.isf, count)


@dataclasses.dataclass(frozen=True)
class _Continuous(Scipy, Continuous):
    """A shift multiplies the observations, and so their mean and their spread."""

    def at_knots(self, count: int) -> Floats:
        return _at_knots(self, count)

    def changed(self, shift: Floats, offset: Floats) -> Self:
        given = dict(self.parameters)
        loc, scale = np.array(given.get("loc", 0.0)), np.array(given.get("scale", 1.0))
        return self._with(loc=loc * shift[0] + offset[0], scale=scale * shift[0])

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        with np.errstate(all="ignore"):
            return self.frozen.logpdf(x / shift) - np.log(shift) - self.frozen.logpdf(x)


@dataclasses.dataclass(frozen=True)
class _Discrete(Scipy, Counts):
    def support(self) -> tuple[Floats, Floats]:
        return _span(self.weights, np.atleast_1d(self.frozen.median()))

    def weights(self, x: Floats) -> Floats:
        """Without `loc`, since rounding in x - loc would make every probability 0."""
        given = {key: np.array(value) for key, value in self.parameters}
        whole = np.rint(x - given.pop("loc", 0))
        return _family(self.name).pmf(whole, **given)

    def changed(self, shift: Floats, offset: Floats) -> Self:
        if shift[0] != 1:
            raise InputError(
                f"it is not known which parameter of SciPy's {self.name} a shift should move; "
                f"give the changed distribution as {option('after')}"
            )
        return self._with(loc=np.array(dict(self.parameters).get("loc", 0.0)) + offset[0])

    def deviance(self, x: Floats) -> Floats:
        if np.min(self.frozen.support()[0]) < 0 or not np.isfinite(self.variances).all():
            return self.standardised(x) ** 2
        return super().deviance(x)
