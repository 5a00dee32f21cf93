"""Choosing a baseline's terms and fitting them."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline import declared
from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.dependence import CHOICES, fit_dependence
from gpusurv.baseline.flaws import flaws, outbreak_periods, summarised
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.holidays import Holidays
from gpusurv.data.options import ReadOptions
from gpusurv.data.read import load
from gpusurv.models.families import CONSTANT, REGRESSIONS

FAMILIES = (*REGRESSIONS, *CONSTANT)
# Fewer periods say too little of the counts' spread. These are four of each weekday, and a year.
LEAST_PERIODS = {"daily": 28, "weekly": 20, "monthly": 12}
_MOST_HARMONICS = {"daily": 24, "weekly": 12, "monthly": 5}
_PERIODS_FOR_A_TERM = 3
# The cases that a plain regression needs for each kind of term: about twenty for each weekday, and
# enough to know a season's or a trend's size to a fifth. A second harmonic is a smaller effect.
_CASES_FOR = {"a harmonic": 50, "two harmonics": 1000, "weekdays": 140, "a trend": 100}
_MONTHS_OF_A_WHOLE_YEAR = 10
_TREND_CRITICAL = 1.96  # A trend that was not asked for must be significant at 5%.
_OUTBREAK_SEARCHES = 3  # A large outbreak hides smaller ones, so the search is repeated.
_REASONS_SHOWN = 5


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
    holidays: Any = None
    changed: Any = None

    @classmethod
    def like(cls, data: TrainingData) -> "Fitting":
        """For other counts, with what was asked of all these streams."""
        changes = set.intersection(*(set(terms.changes) for terms in data.terms))
        holidays = data.terms[0].holidays
        return cls(family=data.family, holidays=holidays, changed=sorted(changes), **data.asked)

    def __post_init__(self) -> None:
        checks.choice(argument("family"), self.family, FAMILIES)
        checks.choice(argument("dependence"), self.dependence, CHOICES)
        object.__setattr__(self, "holidays", Holidays.checked(self.holidays))
        if self.family in CONSTANT and (
            self.harmonics or self.trend or self.weekdays or self.holidays or self.changed
        ):
            raise InputError(
                f"the {self.family} family has a constant mean; harmonics, a trend, weekdays, "
                "holidays and changes go with poisson and negbin"
            )
        for name in ("trend", "weekdays"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))

    def for_some(self, names: Sequence[str], of: Sequence[str]) -> "Fitting":
        """For a table with only these `names` of the streams."""
        exclude = declared.by_stream("exclude", self.exclude, of)
        changed = declared.by_stream("changed", self.changed, of)
        return dataclasses.replace(
            self,
            exclude={name: exclude[name] for name in names if exclude[name]},
            changed={name: changed[name] for name in names if changed[name]},
        )

    def history(
        self, table: CountTable, longest: int | None = bounds.PERIOD
    ) -> tuple[CountTable, NDArray[np.bool_]]:
        """The training span, and which of its counts are to be used."""
        last = table.dates[-1]
        if self.until is not None:
            last = calendar.as_date(argument("until"), self.until)
            table = table.until(max(last, table.dates[0]))
        first = table.dates[0]
        if self.since is not None:
            first = calendar.as_date(argument("since"), self.since)
        inside = (table.dates >= first) & (table.dates <= last)
        if table.reports is not None:
            # Periods whose reports are still coming in would pull the baseline down.
            inside[len(inside) - table.incomplete :] = False
        if not inside.any():
            raise InputError(
                f"no period is left for the history: the counts run from {table.dates[0]} to "
                f"{table.dates[-1]}; check {argument('since')} and {argument('until')}"
            )
        if longest and inside.sum() > longest:
            raise InputError(
                f"the history has {inside.sum():,} periods, and the limit is {bounds.PERIOD:,}"
            )
        if self.weekdays and table.frequency != "daily":
            raise InputError(f"weekday terms need daily counts, and these are {table.frequency}")
        if self.harmonics is not None:
            most = _MOST_HARMONICS[table.frequency]
            name = f"{argument('harmonics')} for {table.frequency} counts"
            checks.whole(name, self.harmonics, most=most)
        history = table.periods(inside)
        used = ~np.isnan(history.values) & ~declared.excluded(self.exclude, history)
        if history.covariates is not None:
            if (unknown := used & np.isnan(history.covariates).any(axis=2)).any():
                warn(f"{unknown.sum():,} count(s) have no covariate, and were left out of the fit")
            used &= ~unknown
        return history, used

    def terms(self, history: CountTable, used: NDArray[np.bool_], cases: float) -> Terms:
        """Those asked for, and otherwise as many as the history can support."""
        span = (str(history.dates[0]), str(history.dates[-1]))
        if self.family in CONSTANT:
            return Terms(history.frequency, *span, harmonics=0, weekdays=False, trend=False)
        frequency, years = history.frequency, used.sum() / calendar.YEAR[history.frequency]
        dates = history.dates[used]
        months = len(np.unique(dates.astype("M8[M]").astype(int) % 12))
        whole_year = months >= _MONTHS_OF_A_WHOLE_YEAR
        # Counts for a third of each year or more, over 15 months, show the season over that part.
        repeats = (dates[-1] - dates[0]).astype(int) > 450 and months >= 4
        seasonal = years >= 1 if whole_year else repeats
        harmonics = self.harmonics
        if harmonics is None:
            harmonics = 0
            if seasonal and cases >= _CASES_FOR["a harmonic"] and used.sum() >= 24:
                rich = (
                    frequency != "monthly" and years >= 2 and cases >= _CASES_FOR["two harmonics"]
                )
                harmonics = 2 if rich else 1
        elif harmonics and not whole_year and not repeats:
            raise InputError(
                "a season needs about a year of history, "
                f"and this has counts in {months} months of the year; use no harmonics"
            )
        weekdays, trend = self.weekdays, self.trend
        if weekdays is None:
            weekdays = frequency == "daily" and cases >= _CASES_FOR["weekdays"]
        if trend is None:
            trend = years >= 3 and cases >= _CASES_FOR["a trend"]
        return Terms(frequency, *span, int(harmonics), bool(weekdays), bool(trend), self.holidays)

    def _checked_terms(self, history: CountTable, used: NDArray[np.bool_], stream: int) -> Terms:
        """Or an error that says why the stream cannot be fitted."""
        name, counts = history.names[stream], history.values[used, stream]
        periods, cases, least = len(counts), counts.sum(), LEAST_PERIODS[history.frequency]
        if periods >= least and cases < FEW_CASES and self.family in CONSTANT:
            found = "is all zeros" if cases == 0 else f"has only {cases:.0f} case(s)"
            raise InputError(
                f"the history of {name} {found}, which is too little for the {self.family} "
                "family; use poisson"
            )
        if (counts < 0).any() or (counts % 1).any():
            raise InputError(f"a baseline needs whole counts of 0 or more, and {name} has others")
        if periods >= least:
            terms = self.terms(history, used, cases)
            least = _PERIODS_FOR_A_TERM * len(terms.names)
        if periods < least:
            raise InputError(
                f"the history of {name} is too short: it has {periods} "
                f"{calendar.UNIT[history.frequency]} with a count, and the fit needs {least}"
            )
        population, covariates = history.population_of(stream), history.covariates_of(stream)
        if population is not None and np.isnan(population).any():
            raise InputError(f"{name} has no population")
        if covariates is None:
            return terms
        centres = []
        for covariate, values in zip(history.reading.covariates, covariates[used].T, strict=True):
            if not np.ptp(values):
                raise InputError(f"the covariate {covariate} never varies in the history of {name}")
            centres.append((covariate, float(values.mean())))
        return dataclasses.replace(terms, covariates=tuple(centres))

    def prepare(self, table: CountTable, *, skip: bool = True) -> TrainingData:
        """With `skip`, a stream that cannot be fitted is left out, as long as another can."""
        data = self._prepared(*self.history(table), skip=skip)
        if searched := declared.searched(self.exclude, table.names):
            data = self._without_outbreaks(data, searched)
        changes = declared.changes(self.changed, table.names, data)
        terms = (
            dataclasses.replace(t, changes=c) for t, c in zip(data.terms, changes, strict=True)
        )
        data = dataclasses.replace(data, terms=tuple(terms))
        for reason in data.skipped.values():
            warn(f"left out: {reason}")
        return data

    def _prepared(
        self, history: CountTable, used: NDArray[np.bool_], *, skip: bool
    ) -> TrainingData:
        terms, skipped = {}, {}
        for stream, name in enumerate(history.names):
            try:
                terms[stream] = self._checked_terms(history, used[:, stream], stream)
            except InputError as error:
                skipped[name] = str(error)
        if skipped and not (skip and terms):
            raise InputError("; ".join(list(skipped.values())[:_REASONS_SHOWN]))
        for name, given in (("population", history.population), ("covariate", history.covariates)):
            if self.family in CONSTANT and given is not None:
                raise InputError(f"the {self.family} family takes no {name}; use poisson or negbin")
        choices = {n: getattr(self, n) for n in ("harmonics", "trend", "weekdays", "dependence")}
        return TrainingData(
            history=history.streams(list(terms)),
            used=used[:, list(terms)],
            terms=tuple(terms.values()),
            skipped=skipped,
            family=self.family,
            asked={name: value for name, value in choices.items() if value not in (None, "auto")},
        )

    def _without_outbreaks(self, data: TrainingData, searched: Sequence[str]) -> TrainingData:
        before = int(data.used.sum())
        for _ in range(_OUTBREAK_SEARCHES):
            residuals = [own.randomised(s) for s, own in enumerate(quiet_regression(data).latent)]
            raised = np.transpose([outbreak_periods(own, data.frequency) for own in residuals])
            raised &= np.isin(data.names, searched)
            if not raised.any():
                break
            again = self._prepared(data.history, data.used & ~raised, skip=False)
            data = dataclasses.replace(again, skipped=data.skipped)
        if left_out := before - int(data.used.sum()):
            warn(f"{left_out:,} count(s) in past outbreaks were left out of the fit")
        return data


def regression(data: TrainingData) -> Baseline:
    """The plain regression of each stream, with a warning for each flaw of the history."""
    baseline = quiet_regression(data)
    for text in summarised(list(flaws(baseline))):
        warn(text)
    return baseline


def quiet_regression(data: TrainingData) -> Baseline:
    """The same, without the search for flaws."""

    def fitted(stream: int, terms: Terms) -> StreamFit:
        (fit,) = regress(data.history, data.used[:, stream], stream, terms, data.family)
        return fit

    baseline = _with_dependence(Baseline.of(data, map(fitted, itertools.count(), data.terms)))
    if "trend" in data.asked or not any(map(_has_a_weak_trend, baseline.fits)):
        return baseline
    fits = [
        fitted(stream, dataclasses.replace(fit.terms, trend=False))
        if _has_a_weak_trend(fit)
        else fit
        for stream, fit in enumerate(baseline.fits)
    ]
    return _with_dependence(Baseline.of(data, fits))


def _has_a_weak_trend(fit: StreamFit) -> bool:
    """Slow swings mimic a trend, so its standard error is widened by their long-run variance."""
    if not fit.terms.trend:
        return False
    error = fit.errors[fit.terms.names.index("trend")] * fit.dependence.inflation**0.5
    return abs(fit.slope) < _TREND_CRITICAL * error


def _with_dependence(baseline: Baseline) -> Baseline:
    choice, each = baseline.asked.get("dependence", "auto"), []
    for fit, latent in zip(baseline.fits, baseline.latent, strict=True):
        found = fit_dependence(latent, fit.terms, choice)
        if baseline.family == "empirical" and choice == "auto" and found.kind == "ar":
            # Resampled rows that depend on each other stay rows: they are drawn in blocks.
            found = dataclasses.replace(found, kind="block")
        each.append(found)
    return baseline.with_dependence(each)


def fit_baseline(
    counts: Any,
    *,
    since: Any = None,
    until: Any = None,
    exclude: str | Sequence[Any] | Mapping[str, Any] | None = None,
    harmonics: int | None = None,
    trend: bool | None = None,
    weekdays: bool | None = None,
    family: str = "auto",
    dependence: str = "auto",
    holidays: Any = None,
    changed: Any = None,
    **reading: Unpack[ReadOptions],
) -> Baseline:
    """Fit a Poisson or negative binomial regression with a log link to each stream.

    Parameters
    ----------
    counts : path, list of paths, pandas frame or series
    since, until : date
        The first and last period of the history.
    exclude : "FROM..TO" or the tuple (FROM, TO), or a list of them
        Spans to leave out, such as past outbreaks. "auto" finds outbreaks, and leaves them out.
        "STREAM=FROM..TO", or a dict by stream, is for that stream alone.
    changed : date, or a list of them
        The test or the case definition changed then, so the counts before it get a level of their
        own. "STREAM=DATE", or a dict by stream, is for that stream alone.
    harmonics : int
        Pairs of yearly sine and cosine terms. By default 0 to 2, by the amount of history.
    trend : bool
        By default there is one if three years or more show it at the 5% level, dependence allowed
        for.
    weekdays : bool
        By default for daily counts.
    family : str
        `auto` is poisson unless the counts are overdispersed at the 5% level, and then negbin. With
        a constant mean there are also binomial, zip, compoisson, lognormal and empirical, which
        resamples the history's rows.
    dependence : {"auto", "none", "ar", "block"}
        `auto` tests the residuals, and fits an autoregression if they are not independent.
        Any other choice asks for this regression as it is, and not for the default chart.
    holidays : str, path or list of dates
        A country or region, such as "DE" or "GB-ENG", or the dates themselves. They and the days
        beside them get terms.
    **reading
        As for `read_counts`. A population becomes an offset, and each of `covariates` a term.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> baseline.model.period
    52
    """
    fitting = Fitting(
        since, until, exclude, harmonics, trend, weekdays, family, dependence, holidays, changed
    )
    return regression(fitting.prepare(load(counts, reading)))
