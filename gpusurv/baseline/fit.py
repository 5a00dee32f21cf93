"""Choosing a baseline's terms and fitting them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from gpusurv import bounds, checks
from gpusurv.baseline import glm
from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.dependence import CHOICES, fit_dependence
from gpusurv.baseline.families import CONSTANT, REGRESSIONS
from gpusurv.baseline.terms import Terms
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.options import ReadOptions
from gpusurv.data.read import load
from gpusurv.errors import InputError, warn

FAMILIES = (*REGRESSIONS, *CONSTANT)
LEAST_PERIODS = {"daily": 28, "weekly": 20, "monthly": 12}
LEAST_CASES = 3
_MOST_HARMONICS = {"daily": 24, "weekly": 12, "monthly": 5}


@dataclasses.dataclass(frozen=True)
class Fitting:
    """The arguments of `fit_baseline`."""

    since: Any = None
    until: Any = None
    exclude: Any = None
    harmonics: int | None = None
    trend: bool | None = None
    weekdays: bool | None = None
    family: str = "auto"
    dependence: str = "auto"

    def __post_init__(self) -> None:
        checks.choice("family", self.family, FAMILIES)
        checks.choice("dependence", self.dependence, CHOICES)
        if self.family in CONSTANT and (self.harmonics or self.trend or self.weekdays):
            raise InputError(
                f"the {self.family} family has a constant mean; harmonics, a trend and weekdays go "
                "with poisson and negbin"
            )
        for name in ("trend", "weekdays"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))

    def history(self, table: CountTable) -> tuple[CountTable, NDArray[np.bool_]]:
        """The training span, and which of its counts are to be used."""
        first = table.dates[0] if self.since is None else calendar.as_date("since", self.since)
        last = table.dates[-1] if self.until is None else calendar.as_date("until", self.until)
        inside = (table.dates >= first) & (table.dates <= last)
        if not inside.any():
            raise InputError(
                f"no period is left for the history: the counts run from {table.dates[0]} to "
                f"{table.dates[-1]}; check since and until"
            )
        if inside.sum() > bounds.PERIOD:
            raise InputError(
                f"the history has {inside.sum():,} periods, and the limit is {bounds.PERIOD:,}"
            )
        if self.weekdays and table.frequency != "daily":
            raise InputError(f"weekday terms need daily counts, and these are {table.frequency}")
        if self.harmonics is not None:
            most = _MOST_HARMONICS[table.frequency]
            checks.whole(f"harmonics for {table.frequency} counts", self.harmonics, most=most)
        history = table.periods(inside)
        excluded = calendar.touched(
            history.dates, history.frequency, calendar.as_spans("exclude", self.exclude)
        )
        return history, ~np.isnan(history.values) & ~excluded[:, None]

    def terms(self, history: CountTable, used: NDArray[np.bool_], cases: float) -> Terms:
        """Those asked for, and otherwise as many as the history can support."""
        span = (str(history.dates[0]), str(history.dates[-1]))
        if self.family in CONSTANT:
            return Terms(history.frequency, *span, harmonics=0, weekdays=False, trend=False)
        frequency, years = history.frequency, used.sum() / calendar.YEAR[history.frequency]
        months = len(np.unique(history.dates[used].astype("M8[M]").astype(int) % 12))
        harmonics = self.harmonics
        if harmonics is None:
            rich = frequency != "monthly" and years >= 2 and cases >= 1000
            harmonics = 0 if years < 1 or months < 10 or cases < 50 or used.sum() < 24 else 1 + rich
        elif harmonics and months < 10:
            raise InputError(
                f"a season needs about a year of history, and this has counts in {months} months of the year; use no harmonics"
            )
        weekdays = frequency == "daily" and cases >= 140 if self.weekdays is None else self.weekdays
        trend = years >= 3 and cases >= 100 if self.trend is None else self.trend
        return Terms(frequency, *span, int(harmonics), bool(weekdays), bool(trend))

    def fit_stream(self, history: CountTable, used: NDArray[np.bool_], stream: int) -> StreamFit:
        name, counts = history.names[stream], history.values[:, stream]
        periods, cases, unit = int(used.sum()), counts[used].sum(), calendar.UNIT[history.frequency]
        least = LEAST_PERIODS[history.frequency]
        if periods >= least and cases < LEAST_CASES:
            found = "is all zeros" if cases == 0 else f"has only {cases:.0f} case(s)"
            raise InputError(
                f"the history of {name} {found}, so no rate can be fitted; use a longer history or a larger area"
            )
        if (counts[used] < 0).any() or (counts[used] % 1).any():
            raise InputError(f"a baseline needs whole counts of 0 or more, and {name} has others")
        terms = self.terms(history, used, cases) if periods >= least else None
        if terms is None or periods < 3 * len(terms.names):
            least = least if terms is None else 3 * len(terms.names)
            raise InputError(
                f"the history of {name} is too short: it has {periods} {unit} with a count, and the fit needs {least}"
            )
        fit = regress_stream(history, used, stream, terms, self.family)
        if self.trend is None and terms.trend and abs(fit.coefficients[1]) < 1.96 * fit.errors[1]:
            return regress_stream(
                history, used, stream, dataclasses.replace(terms, trend=False), self.family
            )
        return fit

    def fit(self, table: CountTable, *, skip: bool = True) -> Baseline:
        """With `skip`, a stream that cannot be fitted is left out, as long as another can."""
        history, used = self.history(table)
        fits, skipped = {}, {}
        for stream, name in enumerate(history.names):
            try:
                fits[stream] = self.fit_stream(history, used[:, stream], stream)
            except InputError as error:
                skipped[name] = str(error)
        if skipped and not (skip and fits):
            raise InputError("; ".join(list(skipped.values())[:5]))
        for reason in skipped.values():
            warn(f"left out: {reason}")
        if self.family in CONSTANT and history.population is not None:
            raise InputError(f"the {self.family} family takes no population; use poisson or negbin")
        kept = history.streams(list(fits)), used[:, list(fits)]
        return self.with_dependence(Baseline(*kept, tuple(fits.values()), skipped, self.family))

    def with_dependence(self, baseline: Baseline) -> Baseline:
        # Resampled rows that depend on each other stay rows: they are drawn in blocks.
        fits = []
        for fit, hidden in zip(baseline.fits, baseline.hidden, strict=True):
            found = fit_dependence(hidden, baseline.frequency, self.dependence)
            if self.family == "empirical" and self.dependence == "auto" and found.kind == "ar":
                found = dataclasses.replace(found, kind="block")
            fits.append(dataclasses.replace(fit, dependence=found))
        return dataclasses.replace(baseline, fits=tuple(fits))


def regress_stream(
    history: CountTable, used: NDArray[np.bool_], stream: int, terms: Terms, family: str
) -> StreamFit:
    population = None if history.population is None else history.population[:, stream]
    if population is not None and np.isnan(population).any():
        raise InputError(f"{history.names[stream]} has no population")
    x, offset = terms.matrix(history.dates), terms.offset(history.dates, population)
    found = glm.regress(history.values[None, :, stream], used.astype(float), x, offset, family)
    return StreamFit(
        name=history.names[stream],
        terms=terms,
        coefficients=tuple(found.coefficients[0].tolist()),
        errors=tuple(np.sqrt(np.abs(np.diag(found.covariance[0]))).tolist()),
        size=None if np.isinf(found.size[0]) else float(found.size[0]),
        log_likelihood=float(found.log_likelihood[0]),
    )


def fit_baseline(
    counts: Any,
    *,
    since: Any = None,
    until: Any = None,
    exclude: str | Sequence[Any] | None = None,
    harmonics: int | None = None,
    trend: bool | None = None,
    weekdays: bool | None = None,
    family: str = "auto",
    dependence: str = "auto",
    **reading: Unpack[ReadOptions],
) -> Baseline:
    """Fit a Poisson or negative binomial regression with a log link to each stream.

    Parameters
    ----------
    counts : path, pandas frame or series
    since, until : date
        The first and last period of the history.
    exclude : "FROM..TO", or a list of them or of pairs
        Spans to leave out, such as past outbreaks.
    harmonics : int
        Pairs of yearly sine and cosine terms. By default 0 to 2, by the amount of history.
    trend : bool
        By default there is one if three years or more show it at the 5% level.
    weekdays : bool
        By default for daily counts.
    family : str
        `auto` is poisson unless the counts are overdispersed at the 5% level, and then negbin. With
        a constant mean there are also binomial, zip, compoisson, lognormal and empirical, which
        resamples the history's rows.
    dependence : {"auto", "none", "ar", "block"}
        `auto` tests the residuals, and fits an autoregression if they are not independent.
    **reading
        As for `read_counts`. A population becomes an offset.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> baseline.model.period
    52
    """
    fitting = Fitting(since, until, exclude, harmonics, trend, weekdays, family, dependence)
    return fitting.fit(load(counts, reading))
