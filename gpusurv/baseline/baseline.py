"""A model fitted to history."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv import bounds, checks
from gpusurv.autoregression import autocorrelations
from gpusurv.baseline import bootstrap, glm
from gpusurv.baseline.dependence import LEAST_RESAMPLED, Dependence, Hidden, dependent_model
from gpusurv.baseline.families import CONSTANT, fit_constant
from gpusurv.baseline.residuals import count_model, deviance_residuals
from gpusurv.baseline.terms import Terms
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.errors import InputError
from gpusurv.models import Model, Stream
from gpusurv.models.base import History
from gpusurv.parts import Floats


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

    def means(self, dates: Dates, population: Floats | None) -> Floats:
        offset = self.terms.offset(dates, population)
        return glm.means_of(np.array(self.coefficients), self.terms.matrix(dates), offset)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Baseline:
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
    skipped : dict
        The streams that could not be fitted, each with the reason.

    With several streams, `baseline[name]` is one of them.
    """

    history: CountTable
    used: NDArray[np.bool_]  # The counts that the fit rests on.
    fits: tuple[StreamFit, ...]
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    family: str = "auto"

    @property
    def names(self) -> tuple[str, ...]:
        return self.history.names

    @property
    def frequency(self) -> str:
        return self.history.frequency

    def __getitem__(self, name: str) -> "Baseline":
        index = self.names.index(checks.choice("stream", name, self.names))
        history, used = self.history.streams([index]), self.used[:, [index]]
        return Baseline(history, used, (self.fits[index],), family=self.family)

    def means(self, dates: Dates, population: Floats | None = None) -> Floats:
        """[period, stream]. An unknown population is the history's on that date, or its last."""
        known = self.history.population
        if known is not None:
            rows = calendar.position(dates, self.history.dates[0], self.frequency)
            known = known[np.clip(rows, 0, len(known) - 1)]
            known = (
                known if population is None else np.where(np.isnan(population), known, population)
            )
        return np.stack(
            [
                fit.means(dates, None if known is None else known[:, s])
                for s, fit in enumerate(self.fits)
            ],
            axis=1,
        )

    def expected(self, dates: Any) -> pd.DataFrame:
        """The expected counts of the periods that begin on `dates`."""
        index = pd.DatetimeIndex(dates, name="date")
        return pd.DataFrame(self.means(index.to_numpy().astype("M8[D]")), index, list(self.names))

    def margins(self, means: Floats) -> list[Stream]:
        if self.family in CONSTANT:
            return list(self._constant.margins)
        return [
            count_model(column, fit.size) for column, fit in zip(means.T, self.fits, strict=True)
        ]

    @property
    def coming_year(self) -> Dates:
        steps = np.arange(1, calendar.YEAR[self.frequency] + 1)
        return calendar.advance(self.history.dates[-1], steps, self.frequency)

    @functools.cached_property
    def _constant(self) -> Model:
        return fit_constant(self.family, self.counts, self.names)

    @functools.cached_property
    def hidden(self) -> list[Hidden]:
        return list(map(Hidden.behind, self.counts.T, self.training.margins))

    @functools.cached_property
    def model(self) -> Model:
        checks.whole("the number of streams in one chart", len(self.fits), most=bounds.STREAMS)
        each = [fit.dependence for fit in self.fits]
        serial = any(own.kind != "none" for own in each)
        if self.family in ("empirical", "lognormal") and not serial:
            return self._constant
        means = self.means(self.coming_year)
        season = next(
            n for n in (1, 7, len(means)) if np.array_equal(means[n:], means[: len(means) - n])
        )
        margins = self.margins(means[: season if len(means) % season == 0 else None])
        if len(margins) == 1 and not serial:
            return margins[0]
        return dependent_model(margins, self.hidden, each, self.names)

    @property
    def strongly_dependent(self) -> bool:
        return any(fit.dependence.strong for fit in self.fits)

    def in_blocks(self) -> "Baseline":
        """With a block bootstrap for an autoregression that nobody asked for, given enough
        history."""
        enough = self.used.all(axis=1).sum() >= LEAST_RESAMPLED
        fits = tuple(
            dataclasses.replace(fit, dependence=dataclasses.replace(fit.dependence, kind="block"))
            if enough and fit.dependence.chosen
            else fit
            for fit in self.fits
        )
        return dataclasses.replace(self, fits=fits)

    def without_dependence(self) -> "Baseline":
        fits = tuple(dataclasses.replace(fit, dependence=Dependence()) for fit in self.fits)
        return dataclasses.replace(self, fits=fits)

    def resampled(self, count: int, seed: int) -> Iterator["Baseline"]:
        """Fits to `count` histories drawn from this one's model."""
        return bootstrap.refits(self, count, seed)

    @property
    def dependence(self) -> Dependence:
        return self.only.dependence

    @property
    def fitted(self) -> pd.DataFrame:
        return self.expected(self.history.dates)

    @property
    def counts(self) -> Floats:
        """The history, with NaN for what the fit left out."""
        return np.where(self.used, self.history.values, np.nan)

    @functools.cached_property
    def training(self) -> History:
        return History(self.names, self.counts, self.margins(self.means(self.history.dates)))

    @functools.cached_property
    def residuals(self) -> pd.DataFrame:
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
        return dict(zip(self.only.terms.names, self.only.coefficients, strict=True))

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
            "family": self.family
            if self.family in CONSTANT
            else "negbin"
            if fit.size
            else "poisson",
            "dependence": dataclasses.asdict(fit.dependence),
            "terms": fit.terms.describe(),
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

    def __repr__(self) -> str:
        what = f"{len(self.fits)} streams"
        if len(self.fits) == 1:
            family = "Poisson" if self.size is None else f"size {self.size:.4g}"
            family = self.family if self.family in CONSTANT else family
            what = f"{self.names[0]!r}, {self.only.terms.describe()}, {family}"
        return (
            f"Baseline({what}, {self.frequency}, "
            f"{self.history.dates[0]} to {self.history.dates[-1]})"
        )
