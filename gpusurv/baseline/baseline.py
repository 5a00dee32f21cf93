"""A model fitted to history."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline import bootstrap
from gpusurv.baseline.dependence import (
    LEAST_RESAMPLED,
    Dependence,
    dependent_model,
    fit_dependence,
)
from gpusurv.baseline.residuals import count_model, deviance_residuals
from gpusurv.baseline.set_aside import SetAside, set_aside
from gpusurv.baseline.stretches import find_stretches, first_used
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import Usual, UsualRange, during, fit_usual
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.text import Result, some
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.models import Model, Normal, Stream
from gpusurv.models.base import History
from gpusurv.models.copula import LatentScores
from gpusurv.models.families import CONSTANT, fit_constant
from gpusurv.numerics import glm
from gpusurv.numerics.autoregression import autocorrelations

if TYPE_CHECKING:
    import pandas as pd

# A history with fewer cases is fitted as Poisson, and as if it had one more. That is the mean rate
# under a flat prior, so a history of zeros still has a rate, and one that errs on the high side.
FEW_CASES = 3
_COUNTS_AT_ONCE = 1 << 20  # In a bootstrap. It bounds the memory used.


@dataclasses.dataclass(frozen=True)
class StreamFit:
    """One stream's regression. `size` is None for Poisson."""

    name: str
    terms: Terms
    coefficients: tuple[float, ...]
    errors: tuple[float, ...]
    size: float | None
    log_likelihood: float
    dependence: Dependence = dataclasses.field(default_factory=Dependence)
    usual: Usual | None = None  # If alarms rest on it. Otherwise it is worked out when needed.
    converged: bool = dataclasses.field(default=True, compare=False)  # It is not stored.

    @property
    def slope(self) -> float:
        """Of the log mean, a year."""
        return self.coefficients[self.terms.names.index("trend")] if self.terms.trend else 0.0

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.terms.names, self.coefficients, strict=True))

    def offsets(self, history: CountTable, stream: int = 0) -> Floats:
        """What the population and the covariates add to each period's log mean."""
        found = self.terms.offset(history.dates, history.population_of(stream))
        for index, (name, centre) in enumerate(self.terms.covariates):
            assert history.covariates is not None
            values = np.nan_to_num(history.covariates[:, stream, index] - centre)
            found = found + self.by_name[f"covariate {name}"] * values
        return found

    def without_trend(self, dates: Dates, means: Floats) -> Floats:
        return means * np.exp(-self.slope * self.terms.trend_years(dates))

    def means(self, dates: Dates, population: Floats | None, covariates: Floats | None) -> Floats:
        offset = self.terms.offset(dates, population)
        return glm.means_of(
            np.array(self.coefficients), self.terms.matrix(dates, covariates), offset
        )


def regress(
    history: CountTable,
    used: NDArray[np.bool_],
    stream: int,
    terms: Terms,
    family: str,
    counts: Floats | None = None,
) -> list[StreamFit]:
    """A fit to the stream's history, or to each row of `counts` in its place."""
    x = terms.matrix(history.dates, history.covariates_of(stream))
    offset = terms.offset(history.dates, history.population_of(stream))
    counts = history.values[None, :, stream] if counts is None else counts
    if np.sum(history.values[:, stream], where=used) < FEW_CASES:
        counts, family = counts + 1 / used.sum(), "poisson"
    found = glm.regress(counts, used.astype(float), x, offset, family)
    likelihoods = found.log_likelihood(counts)
    return [
        StreamFit(
            name=history.names[stream],
            terms=terms,
            coefficients=tuple(found.coefficients[row].tolist()),
            errors=tuple(np.sqrt(np.abs(np.diag(found.covariance[row]))).tolist()),
            size=None if np.isinf(found.size[row]) else float(found.size[row]),
            log_likelihood=float(likelihoods[row]),
            converged=bool(found.converged[row]),
        )
        for row in range(len(counts))
    ]


def _shortest_season(means: Floats) -> Floats:
    """One period or one week, if the year only repeats that."""
    for length in (1, 7):
        if len(means) % length == 0 and np.array_equal(means[length:], means[:-length]):
            return means[:length]
    return means


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Baseline(Result):
    """The expected counts of one or more streams. It stands for its `model` in every function.

    Attributes
    ----------
    model : Model
        The year after the history, repeated.
    coefficients : dict
    size : float or None
        None if the counts are Poisson.
    deviance, log_likelihood : float
    autocorrelation : float
        Of the deviance residuals, at lag 1.
    dependence : Dependence
        What the test of the residuals found, and how the model allows for it.
    fitted, residuals : pandas frame
    hidden : list
        For each stream, what its counts tell of the normal variable behind them.
    set_aside : list
        The stretches that were left out or levelled, each with `first`, `last`, `why` and `level`.
    skipped : dict
        The streams that could not be fitted, each with the reason.

    With several streams, `baseline[name]` is one of them.
    """

    history: CountTable
    used: NDArray[np.bool_]  # The counts that the fit rests on.
    fits: tuple[StreamFit, ...]
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    family: str = "auto"
    # Which of harmonics, trend, weekdays and dependence were not left to the fit.
    asked: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, data: TrainingData, fits: Iterable[StreamFit]) -> "Baseline":
        return cls(data.history, data.used, tuple(fits), data.skipped, data.family, data.asked)

    @functools.cached_property
    def data(self) -> TrainingData:
        """What it was fitted to, with the stretches that the fit itself left out."""
        used, known = self.used.copy(), ~np.isnan(self.history.values)
        for s, usual in enumerate(fit.usual for fit in self.fits):
            if usual is not None and usual.peaks:  # In format 3 they were never marked as unused.
                own = during(usual.epidemics + usual.suppressed, self.history.dates)
                used[:, s] |= own & known[:, s]
        terms = tuple(dataclasses.replace(fit.terms, steps=()) for fit in self.fits)
        return TrainingData(self.history, used, terms, self.skipped, self.family, self.asked)

    @property
    def set_aside(self) -> list[SetAside]:
        """The stretches of one stream's history that the fit left out, or gave a level of their
        own."""
        fit, offered = self.only, self.data.used[:, 0]
        return set_aside(self.history, offered, fit.terms, fit.by_name, fit.usual)

    @property
    def names(self) -> tuple[str, ...]:
        return self.history.names

    @property
    def frequency(self) -> str:
        return self.history.frequency

    def __getitem__(self, name: str) -> "Baseline":
        index = self.names.index(checks.choice("stream", name, self.names))
        history, used = self.history.streams([index]), self.used[:, [index]]
        return Baseline(history, used, (self.fits[index],), family=self.family, asked=self.asked)

    def means(
        self, dates: Dates, population: Floats | None = None, covariates: Floats | None = None
    ) -> Floats:
        """[period, stream]. An unknown population is the history's on that date, or its last.
        Without `covariates`, the dates must be the history's."""
        history = known = self.history
        if history.population is not None or history.covariates is not None:
            rows = calendar.position(dates, history.dates[0], self.frequency)
            known = history.periods(np.clip(rows, 0, len(history.dates) - 1))
        if known.population is not None and population is not None:
            population = np.where(np.isnan(population), known.population, population)
            known = dataclasses.replace(known, population=population)
        if covariates is not None:
            known = dataclasses.replace(known, covariates=covariates)
        elif known.covariates is not None and (outside := dates[known.dates != dates]).size:
            raise InputError(
                f"{', '.join(history.reading.covariates)} is not known for {outside[0]}"
            )
        return np.stack(
            [
                fit.means(dates, known.population_of(s), known.covariates_of(s))
                for s, fit in enumerate(self.fits)
            ],
            axis=1,
        )

    @functools.cached_property
    def usual(self) -> list[Usual]:
        """For each stream, what is usual at each time of year."""
        return [fit.usual or self._usual_of(stream) for stream, fit in enumerate(self.fits)]

    def _usual_of(self, stream: int) -> Usual:
        """For a plain regression, which knows nothing of the history's stretches."""
        fit, recent = (
            self.fits[stream],
            slice(first_used(self.used[:, stream], self.frequency), None),
        )
        history, counts = self.history.periods(recent), self.counts[None, recent, stream]
        dates, population = history.dates, history.population_of(stream)
        offsets = fit.offsets(history, stream)[None]
        (found,) = find_stretches(counts, offsets, dates, self.frequency, fit.terms.changes)
        means = fit.without_trend(
            dates, fit.means(dates, population, history.covariates_of(stream))
        )
        return fit_usual(fit.terms, dates, counts, means[None] * np.exp(found.heights), [found])[0]

    def usual_range(self, dates: Dates, means: Floats) -> UsualRange:
        """[period, stream], from the baseline's own `means` on those dates."""
        each = [
            usual.range(fit.terms, dates, fit.without_trend(dates, own))
            for fit, usual, own in zip(self.fits, self.usual, means.T, strict=True)
        ]
        return UsualRange(*np.transpose(each, (1, 2, 0)))

    def expected(self, dates: Any) -> "pd.DataFrame":
        """The expected counts of the periods that begin on `dates`."""
        import pandas as pd  # Slow to import.

        index = pd.DatetimeIndex(dates, name="date")
        return pd.DataFrame(self.means(index.to_numpy().astype("M8[D]")), index, list(self.names))

    @property
    def coming_covariates(self) -> Floats | None:
        """For a simulation, the last year's stand in."""
        known, year = self.history.covariates, calendar.YEAR[self.frequency]
        return None if known is None else known.take(np.arange(-year, 0), axis=0, mode="wrap")

    def margins(self, means: Floats) -> list[Stream]:
        if self.family in CONSTANT:
            return list(self._constant.margins)
        return [
            count_model(column, fit.size) for column, fit in zip(means.T, self.fits, strict=True)
        ]

    @functools.cached_property
    def coming_year(self) -> Dates:
        steps = np.arange(1, calendar.YEAR[self.frequency] + 1)
        return calendar.advance(self.history.dates[-1], steps, self.frequency)

    @functools.cached_property
    def coming_means(self) -> Floats:
        return self.means(self.coming_year, covariates=self.coming_covariates)

    @functools.cached_property
    def _constant(self) -> Model:
        return fit_constant(self.family, self.counts, self.names)

    @functools.cached_property
    def latent(self) -> list[LatentScores]:
        return list(map(LatentScores.behind, self.counts.T, self.training.margins))

    @property
    def hidden(self) -> list[LatentScores]:
        """Another name for `latent`."""
        return self.latent

    @functools.cached_property
    def model(self) -> Model:
        checks.whole("the number of streams in one chart", len(self.fits), most=bounds.STREAMS)
        each = [fit.dependence for fit in self.fits]
        serial = any(own.kind != "none" for own in each)
        if self.family in ("empirical", "lognormal") and not serial:
            return self._constant
        margins = self.margins(_shortest_season(self.coming_means))
        if len(margins) == 1 and not serial:
            return margins[0]
        return dependent_model(margins, lambda: self.latent, each, self.names)

    @property
    def strongly_dependent(self) -> bool:
        return any(fit.dependence.strong for fit in self.fits)

    def with_dependence(self, each: Iterable[Dependence]) -> "Baseline":
        """The regression stays, and so does what was worked out from it."""
        fits = (dataclasses.replace(f, dependence=d) for f, d in zip(self.fits, each, strict=True))
        changed = dataclasses.replace(self, fits=tuple(fits))
        vars(changed).update({k: v for k, v in vars(self).items() if k in ("latent", "training")})
        return changed

    def in_blocks(self) -> "Baseline":
        """With a block bootstrap for an autoregression that nobody asked for, given enough
        history."""
        enough = self.used.all(axis=1).sum() >= LEAST_RESAMPLED
        return self.with_dependence(
            dataclasses.replace(own, kind="block") if enough and own.chosen else own
            for own in (fit.dependence for fit in self.fits)
        )

    def without_dependence(self) -> "Baseline":
        return self.with_dependence(Dependence() for _ in self.fits)

    def resampled(self, count: int, seed: int) -> Iterator["Baseline"]:
        """Fits to `count` histories drawn from this one's model. They keep its terms, and its kind
        and order of dependence."""
        model, margins = self.model, self.training.margins
        if np.ptp(self.training.means, axis=0).any():
            each = [fit.dependence for fit in self.fits]
            model = dependent_model([Normal()] * len(each), lambda: self.latent, each, self.names)
        else:
            margins = ()
        drawn = bootstrap.histories(model, margins, len(self.used), count, seed)
        for part in filter(len, np.array_split(drawn, math.ceil(drawn.size / _COUNTS_AT_ONCE))):
            regressions = [
                regress(self.history, self.used[:, s], s, fit.terms, self.family, part[..., s])
                for s, fit in enumerate(self.fits)
            ]
            for values, *fits in zip(part, *regressions, strict=True):
                history = dataclasses.replace(self.history, values=values)
                refit = dataclasses.replace(self, history=history, fits=tuple(fits))
                yield refit.with_dependence(
                    fit_dependence(refit.latent[s], fit.terms, own.kind, len(own.ar))
                    if (own := fit.dependence).kind != "none"
                    else own
                    for s, fit in enumerate(self.fits)
                )

    @property
    def dependence(self) -> Dependence:
        return self.only.dependence

    @property
    def fitted(self) -> "pd.DataFrame":
        return self.expected(self.history.dates)

    @property
    def counts(self) -> Floats:
        """The history, with NaN for what the fit left out."""
        return np.where(self.used, self.history.values, np.nan)

    @functools.cached_property
    def training(self) -> History:
        return History(self.names, self.counts, self.margins(self.means(self.history.dates)))

    @functools.cached_property
    def residuals(self) -> "pd.DataFrame":
        frame = self.fitted
        for fit, counts in zip(self.fits, self.counts.T, strict=True):
            frame[fit.name] = deviance_residuals(counts, frame[fit.name].to_numpy(), fit.size)
        return frame

    @property
    def only(self) -> StreamFit:
        if len(self.fits) > 1:
            raise InputError(
                f"the baseline has {len(self.fits)} streams; take one, "
                f"as in baseline[{self.names[0]!r}]"
            )
        return self.fits[0]

    @property
    def coefficients(self) -> dict[str, float]:
        return self.only.by_name

    @property
    def size(self) -> float | None:
        return self.only.size

    @property
    def log_likelihood(self) -> float:
        return self.only.log_likelihood

    @property
    def deviance(self) -> float:
        return float(np.nansum(self.residuals[self.only.name] ** 2))

    @property
    def autocorrelation(self) -> float:
        return float(autocorrelations(self.residuals[self.only.name].to_numpy(), 1)[0])

    @property
    def fitted_family(self) -> str:
        if self.family in CONSTANT:
            return self.family
        return "negbin" if self.size else "poisson"

    def _facts(self) -> tuple[str, dict[str, Any]]:
        span = f"{self.frequency}, {self.history.dates[0]} to {self.history.dates[-1]}"
        if len(self.fits) > 1:
            return f"Baseline of {len(self.fits):,} streams", {
                "history": span,
                "streams": some(self.names, 8),
            }
        return f"Baseline of {self.names[0]}", {
            "history": span,
            "terms": self.only.terms.describe(),
            "family": self.fitted_family,
            "size": self.size,
        }

    def to_dict(self) -> dict[str, Any]:
        span = {
            "frequency": self.frequency,
            "first": str(self.history.dates[0]),
            "last": str(self.history.dates[-1]),
        }
        if len(self.fits) > 1:
            return {**span, "streams": [self[name].to_dict() for name in self.names]}
        fit = self.only
        return {
            "stream": fit.name,
            **span,
            "family": self.fitted_family,
            "dependence": dataclasses.asdict(fit.dependence),
            "terms": fit.terms.describe(),
            "epidemics": fit.usual.epidemics if fit.usual else (),
            "suppressed": fit.usual.suppressed if fit.usual else (),
            "set_aside": [dataclasses.asdict(stretch) for stretch in self.set_aside],
            "periods": int(self.used.sum()),
            "degrees_of_freedom": int(self.used.sum()) - len(fit.coefficients),
            "errors": dict(zip(fit.terms.names, fit.errors, strict=True)),
            **{
                name: getattr(self, name)
                for name in (
                    "coefficients",
                    "size",
                    "deviance",
                    "log_likelihood",
                    "autocorrelation",
                )
            },
        }
