"""Each paper's application, on synthetic counts of the same kind. Their own data are not public."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import gpusurv as gs
from gpusurv.charts import scores
from gpusurv.studies.reproduction import Drawing, Reproduction

_SYNTHETIC = "On synthetic counts, not the paper's data."


def _synthetic_figure(
    found: Reproduction, name: str, title: str, table: pd.DataFrame, *more: Any, **style: Any
) -> None:
    found.draw(Drawing(name, f"{title} {_SYNTHETIC}", name, *more, **style), table)


def _long(frame: pd.DataFrame, name: str = "line") -> pd.DataFrame:
    return frame.rename_axis("date").reset_index().melt("date", var_name=name)


def _monitored(design: Any, counts: Any, **controls: Any) -> pd.DataFrame:
    """The papers watch for years, and SNCUSUM judges only the last day of each subgroup."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the design has grown old|not judged", gs.GpusurvWarning)
        return gs.monitor(design, counts, **controls)


def _dates(rows: pd.DataFrame) -> Any:
    return rows.date[rows.alarm & (rows.silenced.fillna("") == "")].unique()


def _alarms(name: str, design: Any, rows: pd.DataFrame) -> dict[str, Any]:
    dates = _dates(rows)
    shown = ", ".join(f"{date:%Y-%m-%d}" for date in dates[:4])
    if len(dates) > 4:
        shown += ", ..."
    return {
        "synthetic application": name,
        "limits": design.limits,
        "alarms": len(dates),
        "on": shown,
    }


def _watched(
    designs: dict[str, Any], counts: dict[str, Any], **controls: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each design's statistic and limit for a plot, and its alarms."""
    lines, alarms = [], []
    for name, design in designs.items():
        rows = _monitored(design, counts[name], **controls)
        share = rows.assign(statistic=rows.statistic / rows.limit, limit=1.0)
        each = (share if len(design.limits) > 1 else rows).groupby("date")[["statistic", "limit"]]
        lines.append(_long(each.max().dropna()).assign(panel=name))
        alarms.append(_alarms(name, design, rows))
    return pd.concat(lines), pd.DataFrame(alarms)


def _charts(found: Reproduction, name: str, title: str, label: str, watched: Any) -> None:
    lines, found.tables["alarms in the application"] = watched
    _synthetic_figure(
        found,
        name,
        title,
        lines,
        "date",
        "value",
        "line",
        ("date", label),
        down="panel",
        dashed=("limit",),
    )


def engmann_han(found: Reproduction, options: Any) -> None:
    dates, rates = (
        pd.date_range("2010-01", periods=96, freq="MS"),
        {"TB arthritis": 7, "TB meningitis": 4, "TB miliary": 5},
    )
    rise = np.where(dates.year < 2015, 1, 1.6)[:, None]
    drawn = np.random.default_rng(found.seed).poisson(rise * list(rates.values()))
    counts = pd.DataFrame(drawn, dates, list(rates))
    labels = "disease", "cases a month"
    _synthetic_figure(
        found,
        "figure 1",
        "Box plots of the counts, 2010 to 2017.",
        _long(counts, "disease"),
        "disease",
        "value",
        "disease",
        labels,
        kind="boxes",
    )
    yearly = _long(counts.groupby(dates.year).mean(), "disease").rename(columns={"date": "year"})
    _synthetic_figure(
        found,
        "figure 2",
        "Annual average incidence.",
        yearly,
        "year",
        "value",
        "disease",
        ("year", "mean cases a month"),
    )
    designs = {}
    for name in counts:
        fit = gs.fit_baseline(counts[name][:"2012"], harmonics=0, trend=False)
        members = [gs.Cusum(score="lr", shift=shift) for shift in gs.reference_shifts(fit)]
        designs[name] = gs.calibrate(gs.MultiChart(members), fit, 50, **options)
    title = "Multi-charts at ARL0 50, fitted to 2010 to 2012. The rates rise by 60% in 2015."
    _charts(
        found,
        "application",
        title,
        "highest statistic over its limit",
        _watched(designs, dict(counts.items())),
    )
    found.notes.append(f"Figures 1 and 2 and the application: {_SYNTHETIC.lower()}")


def alencar(
    found: Reproduction, options: Any, means: Any, people: Any, dates: Any, designs: Any
) -> None:
    """`designs` are Table 3's for a rise of 50%."""
    rise = np.where((dates >= "2011-01-03") & (dates < "2011-02-05"), 1.4, 1)
    drawn = np.random.default_rng(found.seed).negative_binomial(
        69.99, 69.99 / (69.99 + means * rise)
    )
    counts = gs.read_counts(
        pd.DataFrame({"admissions": drawn, "people": people}, dates), population="people"
    )
    fit = gs.fit_baseline(
        counts, until="2010-12-31", harmonics=1, trend=False, family="negbin", dependence="none"
    )
    found.tables["table 1, on synthetic counts"] = pd.DataFrame(
        {"term": fit.only.terms.names, "estimate": fit.only.coefficients, "se": fit.only.errors}
    )
    labels = "date", "admissions a day"
    _synthetic_figure(
        found,
        "figure 1",
        "Daily admissions, 2006 to 2011.",
        _long(counts),
        "date",
        "value",
        "line",
        labels,
    )
    residuals = np.sort(scores.deviance(fit.counts[:, 0], fit.training.margins[0]))
    normal = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    pairs = pd.DataFrame({"quantile": normal, "residuals": residuals, "normal": normal}).melt(
        "quantile", var_name="line"
    )
    _synthetic_figure(
        found,
        "figure 2",
        "Quantile-quantile plot of the deviance residuals.",
        pairs,
        "quantile",
        "value",
        "line",
        ("normal quantile", "deviance residual"),
        dots=("residuals",),
    )
    fitted = counts.assign(
        fitted=fit.means(dates.to_numpy().astype("M8[D]"), people[:, None])[:, 0]
    )
    _synthetic_figure(
        found,
        "figure 3",
        "Daily admissions and fitted values.",
        _long(fitted),
        "date",
        "value",
        "line",
        labels,
    )
    own = {name: gs.calibrate(chart, fit, 500, **options) for name, chart in designs.items()}
    title = "CUSUM charts for 2011 at ARL0 500, for a rise of 50%. January is 40% high."
    _charts(found, "figure 4", title, "CUSUM", _watched(own, dict.fromkeys(own, counts)))
    found.notes.append(f"Table 1 and Figures 1 to 4: {_SYNTHETIC.lower()}")


def fricker(found: Reproduction, options: Any, charts: dict[str, Any]) -> None:
    dates = pd.date_range("2001-10-01", "2004-03-31")
    flu = sum(
        np.exp(-(((dates - pd.Timestamp(peak)).days / 14) ** 2))
        for peak in ("2003-02-10", "2003-12-15")
    )
    level = 1 + 0.25 * np.cos(2 * np.pi * (dates.day_of_year - 15) / 365) + 0.9 * flu
    drawn = np.random.default_rng(found.seed).poisson(np.outer(level, [35, 28, 20, 14, 9]))
    counts = pd.DataFrame(drawn, dates, [f"hospital {n}" for n in range(1, 6)])
    smooth = counts.rolling(29, center=True).mean()
    both = [
        _long(own, "panel").assign(line=name)
        for name, own in (("count", counts), ("four-week mean", smooth))
    ]
    labels = "date", "respiratory complaints a day"
    _synthetic_figure(
        found,
        "figure 5",
        "Five hospitals' counts, with a smoothed mean.",
        pd.concat(both),
        "date",
        "value",
        "line",
        labels,
        down="panel",
        dots=("count",),
    )
    fit = gs.fit_baseline(counts, until="2002-09-30", dependence="none")
    designs = {
        name: gs.calibrate(gs.Adaptive(chart, 45), fit, atfs=100, **options)
        for name, chart in charts.items()
    }
    marks, alarms = [], []
    for rank, (name, design) in enumerate(designs.items()):
        alarms.append(_alarms(name, design, rows := _monitored(design, counts, hide_repeats=60)))
        marks.append(
            pd.DataFrame({"date": _dates(rows), "line": f"{name} signals", "value": 3.0 * rank})
        )
    found.tables["alarms in the application"] = pd.DataFrame(alarms)
    title = "Smoothed means and first signals, with repeats within 60 days left out."
    table = pd.concat([_long(smooth.loc["2002-10-01":]), *marks])
    _synthetic_figure(
        found,
        "figure 6",
        title,
        table,
        "date",
        "value",
        "line",
        labels,
        dots=tuple(f"{name} signals" for name in charts),
    )
    found.notes.append(f"Figures 5 and 6: {_SYNTHETIC.lower()}")


def qiu(found: Reproduction, options: Any, charts: dict[str, Any]) -> None:
    dates, names = (
        pd.date_range("2016-01-01", "2016-12-31"),
        ["drunk driving", "narcotics", "theft"],
    )
    means = np.outer(np.where(np.arange(len(dates)) < 230, 1, 1.7), [0.6, 0.9, 1.6])
    counts = pd.DataFrame(
        np.random.default_rng(found.seed).negative_binomial(2, 2 / (2 + means)), dates, names
    )
    past = counts.iloc[:185]
    cloud = counts.assign(part=np.where(counts.index.isin(past.index), "in control", "monitored"))
    _synthetic_figure(
        found,
        "figure 7",
        "Daily counts of three crimes.",
        cloud,
        *names[:2],
        "part",
        tuple(f"{name} a day" for name in names),
        across=names[2],
        kind="cloud",
    )
    parts, x = [], np.arange(past.max().max() + 1)
    for name, own in past.items():
        poisson = np.exp(special.xlogy(x, own.mean()) - own.mean() - special.gammaln(x + 1))
        for view, line, values in (
            ("count, by day", "observed", own.to_numpy()),
            ("share of days, by count", "observed", np.bincount(own, minlength=len(x)) / len(own)),
            ("share of days, by count", "Poisson", poisson),
        ):
            parts.append(
                pd.DataFrame(
                    {
                        "panel": name,
                        "view": view,
                        "line": line,
                        "x": np.arange(len(values)),
                        "value": values,
                    }
                )
            )
    title = "The first 185 days, and their distribution beside the Poisson with the same mean."
    _synthetic_figure(
        found,
        "figure 8",
        title,
        pd.concat(parts),
        "x",
        "value",
        "line",
        ("day (left), count (right)",),
        across="view",
        down="panel",
        dashed=("Poisson",),
    )
    fit = gs.fit_baseline(past, family="empirical", dependence="none")
    designs = {name: gs.calibrate(chart, fit, 200, **options) for name, chart in charts.items()}
    title = "Five charts at ARL0 200 over the second half year. The rates rise by 70% on 18 August."
    _charts(
        found,
        "figure 9",
        title,
        "statistic",
        _watched(designs, dict.fromkeys(designs, counts), reset=False),
    )
    found.notes.append(f"Figures 7 to 9: {_SYNTHETIC.lower()}")
