"""Choosing a baseline's terms and fitting them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.baseline import Baseline, StreamFit, regress
from gpusurv.baseline.dependence import CHOICES, fit_dependence
from gpusurv.baseline.flaws import flaws, outbreak_periods, summarised
from gpusurv.baseline.terms import Terms
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError, warn
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.holidays import Holidays
from gpusurv.data.options import ReadOptions
from gpusurv.data.read import load
from gpusurv.models.families import CONSTANT, REGRESSIONS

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
    holidays: Any = None

    def __post_init__(self) -> None:
        checks.choice("family", self.family, FAMILIES)
        checks.choice("dependence", self.dependence, CHOICES)
        object.__setattr__(self, "holidays", Holidays.checked(self.holidays))
        if self.family in CONSTANT and (
            self.harmonics or self.trend or self.weekdays or self.holidays
        ):
            raise InputError(
                f"the {self.family} family has a constant mean; harmonics, a trend, weekdays and "
                "holidays go with poisson and negbin"
            )
        for name in ("trend", "weekdays"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))

    @property
    def _excluded(self) -> list[Any]:
        return calendar.listed(self.exclude)

    def history(
        self, table: CountTable, longest: int | None = bounds.PERIOD
    ) -> tuple[CountTable, NDArray[np.bool_]]:
        """The training span, and which of its counts are to be used."""
        first = table.dates[0] if self.since is None else calendar.as_date("since", self.since)
        last = table.dates[-1] if self.until is None else calendar.as_date("until", self.until)
        table = table.until(max(last, table.dates[0]))
        inside = (table.dates >= first) & (table.dates <= last)
        if not inside.any():
            raise InputError(
                f"no period is left for the history: the counts run from {table.dates[0]} to "
                f"{table.dates[-1]}; check since and until"
            )
        if longest and inside.sum() > longest:
            raise InputError(
                f"the history has {inside.sum():,} periods, and the limit is {bounds.PERIOD:,}"
            )
        if self.weekdays and table.frequency != "daily":
            raise InputError(f"weekday terms need daily counts, and these are {table.frequency}")
        if self.harmonics is not None:
            most = _MOST_HARMONICS[table.frequency]
            checks.whole(f"harmonics for {table.frequency} counts", self.harmonics, most=most)
        history = table.periods(inside)
        spans = [span for span in self._excluded if not isinstance(span, str) or span != "auto"]
        excluded = calendar.touched(
            history.dates, history.frequency, calendar.as_spans("exclude", spans)
        )
        used = ~np.isnan(history.values) & ~excluded[:, None]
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
        # Counts for part of each year show the season over that part.
        repeats = (dates[-1] - dates[0]).astype(int) > 450 and months >= 4
        seasonal = repeats if months < 10 else years >= 1
        harmonics = self.harmonics
        if harmonics is None:
            rich = frequency != "monthly" and years >= 2 and cases >= 1000
            harmonics = 1 + rich if seasonal and cases >= 50 and used.sum() >= 24 else 0
        elif harmonics and months < 10 and not repeats:
            raise InputError(
                "a season needs about a year of history, "
                f"and this has counts in {months} months of the year; use no harmonics"
            )
        weekdays = frequency == "daily" and cases >= 140 if self.weekdays is None else self.weekdays
        trend = years >= 3 and cases >= 100 if self.trend is None else self.trend
        return Terms(frequency, *span, int(harmonics), bool(weekdays), bool(trend), self.holidays)

    def fit_stream(self, history: CountTable, used: NDArray[np.bool_], stream: int) -> StreamFit:
        name, counts = history.names[stream], history.values[:, stream]
        periods, cases, unit = int(used.sum()), counts[used].sum(), calendar.UNIT[history.frequency]
        least = LEAST_PERIODS[history.frequency]
        if periods >= least and cases < LEAST_CASES:
            found = "is all zeros" if cases == 0 else f"has only {cases:.0f} case(s)"
            raise InputError(
                f"the history of {name} {found}, so no rate can be fitted; "
                "use a longer history or a larger area"
            )
        if (counts[used] < 0).any() or (counts[used] % 1).any():
            raise InputError(f"a baseline needs whole counts of 0 or more, and {name} has others")
        terms = self.terms(history, used, cases) if periods >= least else None
        if terms is None or periods < 3 * len(terms.names):
            least = least if terms is None else 3 * len(terms.names)
            raise InputError(
                f"the history of {name} is too short: it has {periods} {unit} with a count, "
                f"and the fit needs {least}"
            )
        if (covariates := history.covariates_of(stream)) is not None:
            names = history.reading.covariates
            if flat := [
                n for n, own in zip(names, covariates[used].T, strict=True) if not np.ptp(own)
            ]:
                raise InputError(f"the covariate {flat[0]} never varies in the history of {name}")
            centres = covariates[used].mean(axis=0).tolist()
            terms = dataclasses.replace(terms, covariates=tuple(zip(names, centres, strict=True)))
        return regress(history, used, stream, terms, self.family)[0]

    def fit(self, table: CountTable, *, skip: bool = True, robust: bool = False) -> Baseline:
        """With `skip`, a stream that cannot be fitted is left out, as long as another can.
        A `robust` chart is to follow, which makes its own fit, so only holidays are warned of."""
        auto = any(isinstance(span, str) and span == "auto" for span in self._excluded)
        rough = robust and not auto and table.frequency != "daily"
        baseline = self._fit(*self.history(table), skip=skip, rough=rough)
        if auto:
            baseline = self._without_outbreaks(baseline)
        for reason in baseline.skipped.values():
            warn(f"left out: {reason}")
        for text in summarised(list(flaws(baseline, only_holidays=robust))):
            warn(text)
        return baseline

    def _without_outbreaks(self, baseline: Baseline) -> Baseline:
        """A large outbreak hides smaller ones, so the search is repeated."""
        before = int(baseline.used.sum())
        for _ in range(3):
            residuals = [latent.randomised(s) for s, latent in enumerate(baseline.latent)]
            raised = np.transpose([outbreak_periods(own, baseline.frequency) for own in residuals])
            if not raised.any():
                break
            again = self._fit(baseline.history, baseline.used & ~raised, skip=False)
            baseline = dataclasses.replace(again, skipped=baseline.skipped)
        if left_out := before - int(baseline.used.sum()):
            warn(f"{left_out:,} count(s) in past outbreaks were left out of the fit")
        return baseline

    def _fit(
        self, history: CountTable, used: NDArray[np.bool_], *, skip: bool, rough: bool = False
    ) -> Baseline:
        """A `rough` fit only chooses the terms and shows that the streams can be fitted."""
        fits, skipped = {}, {}
        fitting = dataclasses.replace(self, family="poisson") if rough else self
        for stream, name in enumerate(history.names):
            try:
                fits[stream] = fitting.fit_stream(history, used[:, stream], stream)
            except InputError as error:
                skipped[name] = str(error)
        if skipped and not (skip and fits):
            raise InputError("; ".join(list(skipped.values())[:5]))
        for name, given in (("population", history.population), ("covariate", history.covariates)):
            if self.family in CONSTANT and given is not None:
                raise InputError(f"the {self.family} family takes no {name}; use poisson or negbin")
        asked = {
            name: getattr(self, name) for name in ("harmonics", "trend", "weekdays", "dependence")
        }
        asked = {name: value for name, value in asked.items() if value not in (None, "auto")}
        kept = history.streams(list(fits)), used[:, list(fits)]
        baseline = Baseline(*kept, tuple(fits.values()), skipped, self.family, asked)
        if rough:
            return baseline
        baseline = self.with_dependence(baseline)
        return baseline if self.trend is not None else self.without_weak_trends(baseline)

    def without_weak_trends(self, baseline: Baseline) -> Baseline:
        """Slow swings mimic a trend, so its standard error is widened by their long-run
        variance."""
        fits = list(baseline.fits)
        for stream, fit in enumerate(fits):
            error = fit.errors[1] * fit.dependence.inflation**0.5 if fit.terms.trend else 0
            if error and abs(fit.coefficients[1]) < 1.96 * error:
                terms = dataclasses.replace(fit.terms, trend=False)
                used = baseline.used[:, stream]
                fits[stream] = regress(baseline.history, used, stream, terms, self.family)[0]
        if tuple(fits) == baseline.fits:
            return baseline
        return self.with_dependence(dataclasses.replace(baseline, fits=tuple(fits)))

    def with_dependence(self, baseline: Baseline) -> Baseline:
        # Resampled rows that depend on each other stay rows: they are drawn in blocks.
        each = []
        for fit, latent in zip(baseline.fits, baseline.latent, strict=True):
            found = fit_dependence(latent, fit.terms, self.dependence)
            if self.family == "empirical" and self.dependence == "auto" and found.kind == "ar":
                found = dataclasses.replace(found, kind="block")
            each.append(found)
        return baseline.with_dependence(each)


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
    holidays: Any = None,
    **reading: Unpack[ReadOptions],
) -> Baseline:
    """Fit a Poisson or negative binomial regression with a log link to each stream.

    Parameters
    ----------
    counts : path, pandas frame or series
    since, until : date
        The first and last period of the history.
    exclude : "FROM..TO" or the tuple (FROM, TO), or a list of them
        Spans to leave out, such as past outbreaks. "auto" finds outbreaks, and leaves them out.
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
        since, until, exclude, harmonics, trend, weekdays, family, dependence, holidays
    )
    return fitting.fit(load(counts, reading))
