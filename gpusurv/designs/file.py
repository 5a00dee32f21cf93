"""Saving and loading designs."""

import dataclasses
import functools
import hashlib
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

import gpusurv
from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.dependence import Dependence
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.usual import Usual
from gpusurv.common import files, nesting
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import some
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.holidays import Holidays
from gpusurv.data.notes import Account
from gpusurv.data.options import Reading
from gpusurv.designs.old_holidays import with_todays_names
from gpusurv.designs.streams import Design, Designs, calibrations, histories
from gpusurv.limits.calibration import Calibration, OperatingPoint, SmallestRise
from gpusurv.limits.joint import Member
from gpusurv.limits.target import Target
from gpusurv.methods.charts import Chart
from gpusurv.methods.choice import method_of
from gpusurv.models import Model
from gpusurv.runs.scenario import require_limits

if TYPE_CHECKING:  # Only loading needs the schema, and pydantic is slow to import.
    from gpusurv.designs import schema

FORMAT, VERSION = "gpusurv-design", 4

_json = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
_word = functools.lru_cache(1024, typed=True)(_json)  # Every stream has the same keys and options.
_PROMISE = ("arl0", "arl0_se", "probability", "probability_se")
# The fields of a `Calibration` that are stored as they are.
_RESULTS = (
    *_PROMISE,
    "censored",
    "arl0_range",
    "guarantee",
    "discretisation",
    "replications",
    "precision",
    "seed",
    "backend",
    "season_start",
    "simulated_limit",
    "alarm_at",
)


def _fields(record: Any) -> dict[str, Any] | None:
    """Those of a dataclass. `dataclasses.asdict` would copy each number in them."""
    if record is None:
        return None
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _baseline_record(baseline: Baseline) -> dict[str, Any]:
    history, holidays = baseline.history, baseline.fits[0].terms.holidays
    streams = [
        {
            **{name: getattr(fit.terms, name) for name in ("harmonics", "weekdays", "trend")},
            **{name: getattr(fit, name) for name in ("name", "errors", "size", "log_likelihood")},
            "coefficients": dict(zip(fit.terms.names, fit.coefficients, strict=True)),
            "dependence": _fields(fit.dependence),
            "counts": [None if x != x else int(x) for x in history.values[:, s].tolist()],
            "left_out": np.flatnonzero(
                ~baseline.used[:, s] & ~np.isnan(history.values[:, s])
            ).tolist(),
            "population": None if history.population is None else history.population[:, s].tolist(),
            "usual": _fields(fit.usual),
            **{name: getattr(fit.terms, name) for name in ("own_holidays", "changes", "steps")},
            "covariates": [
                {
                    "name": name,
                    "centre": centre,
                    "values": [None if x != x else x for x in values.tolist()],
                }
                for (name, centre), values in zip(
                    fit.terms.covariates,
                    () if history.covariates is None else history.covariates[:, s].T,
                    strict=True,
                )
            ],
        }
        for s, fit in enumerate(baseline.fits)
    ]
    # Where each column is a stream, their names would be repeated in every stream's record.
    columns = history.account.columns if history.reading.by else {}
    return {
        "frequency": history.frequency,
        "first": str(history.dates[0]),
        "family": baseline.family,
        "reading": history.reading.to_dict(),
        "count_columns": [name for name, use in columns.items() if use == "counts"],
        "asked": baseline.asked,
        "holidays": None if holidays is None else holidays.code or holidays.dates,
        "holiday_dates": {} if holidays is None else holidays.to_keep(*history.dates[[0, -1]]),
        "streams": streams,
    }


def _baseline(record: "schema.Baseline", version: int) -> Baseline:
    streams = record.streams
    values = np.array([stream.counts for stream in streams], dtype=float).T
    dates = calendar.advance(np.datetime64(record.first), np.arange(len(values)), record.frequency)
    population = None
    if any(stream.population for stream in streams):
        population = np.array([stream.population for stream in streams], dtype=float).T.reshape(
            values.shape
        )
    covariates = None
    if any(stream.covariates for stream in streams):
        each = [[own.values for own in stream.covariates] for stream in streams]
        covariates = np.array(each, dtype=float).transpose(2, 0, 1).reshape(*values.shape, -1)
    given = record.holidays
    holidays = (
        Holidays(given).keeping(record.holiday_dates)
        if isinstance(given, str)
        else Holidays.checked(given)
    )
    used, fits = ~np.isnan(values), []
    for s, stream in enumerate(streams):
        used[stream.left_out, s] = False
        terms = Terms(
            record.frequency,
            str(dates[0]),
            str(dates[-1]),
            stream.harmonics,
            stream.weekdays,
            stream.trend,
            holidays,
            stream.own_holidays,
            tuple((own.name, own.centre) for own in stream.covariates),
            **stream.model_dump(include={"changes", "steps"}, warnings=False),
        )
        if set(stream.coefficients) != set(terms.names) or len(stream.errors) != len(terms.names):
            raise InputError(f"the coefficients of {stream.name} are not those of its terms")
        coefficients = tuple(stream.coefficients[name] for name in terms.names)
        fits.append(
            StreamFit(
                stream.name,
                terms,
                coefficients,
                tuple(stream.errors),
                stream.size,
                stream.log_likelihood,
                Dependence(**dict(stream.dependence)),
                None if stream.usual is None else Usual(**dict(stream.usual)),
            )
        )
    names, reading = (
        tuple(stream.name for stream in streams),
        Reading.of_design(record.reading, version),
    )
    history = CountTable(
        dates,
        record.frequency,
        names,
        values,
        population,
        reading,
        covariates=covariates,
        account=Account(columns=dict.fromkeys(record.count_columns, "counts")),
    )
    return Baseline(
        history,
        used,
        tuple(fits),
        family=record.family,
        asked=record.asked.model_dump(exclude_none=True),
    )


def _with_floats(value: Any) -> Any:
    """With each whole number as a float, since some tools rewrite 4.0 as 4."""
    if isinstance(value, dict):
        return {str(key): _with_floats(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else _with_floats(item) for item in value]
    if isinstance(value, int) and not isinstance(value, bool):
        return float(str(value))  # By way of text, one that is too large is infinite.
    return value


def _seal(record: dict[str, Any]) -> str:
    """A digest of the promise and of all that it rests on. It shows an edit, not a forgery."""
    streams = (record["baseline"] or {}).get("streams", ())
    sealed = [record[name] for name in ("chart", "model", "truth", "target", "arl0")]
    sealed += [[stream["coefficients"], stream["size"]] for stream in streams]
    sealed += [stream["usual"] for stream in streams if stream.get("usual")]
    if (record["baseline"] or {}).get("holiday_dates"):
        sealed.append(record["baseline"]["holiday_dates"])
    if record.get("details") is not None:
        sealed.append(record["details"])
    return hashlib.sha256(json.dumps(_with_floats(sealed), sort_keys=True).encode()).hexdigest()[
        :16
    ]


def _record(found: Calibration) -> dict[str, Any]:
    record = {
        "chart": found.chart.to_dict(),
        "target": found.target.to_dict(),
        **{name: getattr(found, name) for name in _RESULTS},
        "below": _fields(found.below),
        "textbook": _fields(found.textbook),
        "smallest_rise": _fields(found.smallest_rise),
        "members": [_fields(member) for member in found.members],
        "model": found.model.to_dict(),
        "truth": found.truth and found.truth.to_dict(),
        "baseline": found.baseline and _baseline_record(found.baseline),
        "details": method_of(found.chart).store(found, _record),
    }
    if not found.promises:
        record |= dict.fromkeys(_PROMISE)
    return {**record, "seal": _seal(record)}


def _withdrawn(found: Calibration) -> Calibration:
    cleared: dict[str, Any] = dict.fromkeys(_PROMISE, math.nan)
    cleared |= dict.fromkeys(("arl0_range", "guarantee", "below", "textbook", "simulated_limit"))
    cleared["smallest_rise"] = None
    return dataclasses.replace(found, **cleared, members=())


def _checked(
    found: list[Calibration], data: dict[str, Any], path: files.PathLike
) -> list[Calibration]:
    """A design that was edited keeps its chart, and loses its promise. Version 1 has no seal."""
    kept = [
        one.promises
        and (record.get("seal") == _seal(record) or (data["version"] == 1 and "seal" not in record))
        for one, record in zip(found, data["designs"], strict=True)
    ]
    if not all(kept):
        names = [
            one.baseline.names[0]
            for one, same in zip(found, kept, strict=True)
            if not same and one.baseline
        ]
        which = f" ({some(names, 5)})" if len(found) > 1 else ""
        warn(
            f"{path} was edited after its calibration{which}, "
            "so its false-alarm rate is no longer promised; `gpusurv arl` measures it"
        )
    return [one if same else _withdrawn(one) for one, same in zip(found, kept, strict=True)]


def _with_mixed_runs(part: Any) -> Any:
    """A chart of versions 1 and 2, whose two-sided run could pass from one side to the other."""
    if isinstance(part, list):
        return [_with_mixed_runs(item) for item in part]
    if not isinstance(part, dict):
        return part
    if part.get("side") == "both" and part.get("warning") is not None:
        return {"mixed_runs": True, **part}
    return {name: _with_mixed_runs(value) for name, value in part.items()}


def _calibration(record: "schema.Design", version: int) -> Calibration:
    results: dict[str, Any] = {name: getattr(record, name) for name in _RESULTS}
    results |= {name: math.nan for name in _PROMISE if results[name] is None}
    rise = record.smallest_rise
    found = Calibration(
        chart=Chart.from_dict(record.chart if version >= 3 else _with_mixed_runs(record.chart)),
        target=Target(**dict(record.target)),
        **results,
        below=None if record.below is None else OperatingPoint(**dict(record.below)),
        textbook=None if record.textbook is None else OperatingPoint(**dict(record.textbook)),
        members=tuple(Member(**dict(member)) for member in record.members),
        smallest_rise=None if rise is None else SmallestRise(**dict(rise)),
        model=Model.from_dict(record.model),
        truth=None if record.truth is None else Model.from_dict(record.truth),
        baseline=record.baseline and _baseline(record.baseline, version),
    )
    require_limits(found.chart)
    if found.chart.unsettled:
        raise InputError("the chart lacks its estimates")
    if found.baseline and not record.details and len(found.baseline.names) != found.model.streams:
        raise InputError("the baseline and the model have different numbers of streams")
    return method_of(found.chart).restore(found, record.details, _nested)


def _nested(data: Any) -> Calibration:
    """A design within another one's details."""
    from gpusurv.designs import schema

    return _calibration(schema.Design.model_validate(data), VERSION)


def save_design(design: Design, path: files.PathLike) -> None:
    """Write the result of `calibrate` or `calibrate_each` as JSON, atomically.

    The file holds the history's counts, and all else that is needed to repeat the calibration.

    Examples
    --------
    >>> found = gs.calibrate(gs.Cusum(), gs.Poisson(mean=4), arl0=100, precision=0.02)
    >>> gs.save_design(found, "design.json")
    >>> gs.load_design("design.json").chart == found.chart
    True
    """
    files.check_outputs([path], histories(design))
    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"gpusurv {gpusurv.__version__}",
        "each": isinstance(design, Designs),
        "skipped": design.skipped if isinstance(design, Designs) else {},
        "designs": [_record(found) for found in calibrations(design)],
    }
    files.write_output(path, _indented(content, "\n") + "\n")


def _indented(value: Any, margin: str) -> str:
    """As JSON with an entry on each line, but a list of numbers or words on one."""
    inner = margin + " "
    if type(value) in (int, float) and math.isfinite(value):
        return repr(value)  # The encoder takes several times as long over one number.
    if value is None or type(value) in (str, bool):
        return _word(value)
    if value and isinstance(value, dict):
        entries = (f"{inner}{_word(key)}: {_indented(item, inner)}" for key, item in value.items())
        return "{" + ",".join(entries) + margin + "}"
    if value and isinstance(value, list | tuple) and isinstance(value[0], dict | list | tuple):
        return "[" + ",".join(inner + _indented(item, inner) for item in value) + margin + "]"
    return _json(value)


def load_design(path: files.PathLike) -> Design:
    """Read what `save_design` or `gpusurv calibrate -o` wrote."""
    import pydantic

    from gpusurv.designs import schema

    content = files.read_bytes(path)
    try:
        data = nesting.from_json(path, content)
    except nesting.MalformedError as error:
        cause = (
            "it is not JSON"
            if content.lstrip()[:1] != b"{"
            else f"it is cut short or damaged ({error})"
        )
        raise InputError(
            f"{path} cannot be read as a design file: {cause}; make one with `gpusurv calibrate -o`"
        ) from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a design file; make one with `gpusurv calibrate -o`")
    if data.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {data.get('version')}, "
            f"and this gpusurv reads up to version {VERSION}; upgrade gpusurv"
        )
    try:
        record = schema.File.model_validate(data)
        found = [_calibration(design, record.version) for design in record.designs]
        if record.each and not all(design.baseline for design in found):
            raise InputError("a stream has no baseline")
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    except (ValueError, IndexError, TypeError) as error:
        cause = str(error)
    else:
        found = [with_todays_names(one, path) for one in _checked(found, data, path)]
        return (
            Designs({d.baseline.names[0]: d for d in found}, record.skipped)
            if record.each
            else found[0]
        )
    raise InputError(f"the design file {path} is damaged ({cause}); restore it or calibrate again")
