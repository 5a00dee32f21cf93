"""From --chart, --adaptive and --one-step to charts."""

from __future__ import annotations

import dataclasses
from typing import Any

import gpusurv as gs
from gpusurv.cli import groups, syntax
from gpusurv.common.errors import InputError

Spec = dict[str, Any]


class ChartSpecs:
    """Parsed and checked once. What they say of the fit is known at once, and the charts are built
    when there is a model or a baseline to fill them in from."""

    def __init__(self, options: groups.Charts) -> None:
        texts = [text for text in options.chart or () if text.strip().lower() != "default"]
        self.with_default, self.one_step = texts != (options.chart or []), options.one_step
        self.named = bool(texts) or options.adaptive is not None or self.one_step is not None
        where = {"places": options.places, "neighbours": options.neighbours}
        where = {name: path for name, path in where.items() if path is not None}
        if where and not texts and not self.with_default:
            texts, self.named = ["scan"], True
        self.specs = [_members(syntax.spec(text)) for text in texts or ["cusum"]]
        _add_keywords(where, [spec for specs in self.specs for spec in specs])
        self.adaptive = None if (text := options.adaptive) is None else _adaptive(text)
        if self.adaptive is not None and self.one_step:
            raise InputError("give --adaptive or --one-step, not both")
        kinds = [gs.Chart.from_dict(_unfilled(spec)) for specs in self.specs for spec in specs]
        leading = next((chart for chart in kinds if chart.joint), kinds[0])
        self.nominal = leading.own_arl0 is not None  # Then it needs no target.
        self.joint, self.distribution_free = leading.joint, leading.distribution_free
        self._leading, self._alone = leading, len(kinds) == 1

    def in_control(self, table: Any, fitting: groups.Fitting, *, default: bool = False) -> Any:
        """The fit to a history that the charts need. With `default`, naming no chart means the
        default chart, and the result may be a bare history, which a method fits for itself."""
        from gpusurv.baseline.fit import Fitting, regression
        from gpusurv.designs.design import fitted, may_skip_streams

        how = Fitting(**self.fit_options(fitting))
        data = how.prepare(table, skip=may_skip_streams(self._leading))
        if default and not self.named:
            return data
        alone = self.joint or (self._alone and self.adaptive is None and not self.one_step)
        found: Any = fitted(self._leading, data) if default and alone else regression(data)
        strong = isinstance(found, gs.Baseline) and found.strongly_dependent
        return found.in_blocks() if self.one_step and strong else found

    def fit_options(self, fitting: groups.Fitting) -> dict[str, Any]:
        """A distribution-free chart resamples the history, unless a regression is asked for."""
        given = fitting.given()
        regression = (
            fitting.harmonics
            or fitting.trend
            or fitting.weekdays
            or fitting.holidays
            or fitting.changed
            or self.adaptive
        )
        if self.distribution_free and not regression:
            given.setdefault("family", "empirical")
        return given

    def each(self, model: Any, arl0: float | None = None) -> list[gs.Chart]:
        """One for each --chart."""
        return [self._built(specs, model, arl0) for specs in self.specs]

    def together(self, model: Any, arl0: float | None = None) -> gs.Chart:
        """One chart, with a member for each --chart."""
        if self.with_default:
            raise InputError(
                "the default chart stands alone in calibrate, or beside others in backtest"
            )
        return self._built([spec for specs in self.specs for spec in specs], model, arl0)

    def _built(self, specs: list[Spec], model: Any, arl0: float | None) -> gs.Chart:
        members = [_chart(one, model, arl0) for spec in specs for one in _shifts(spec, model)]
        chart = gs.MultiChart(members) if len(members) > 1 else members[0]
        if self.adaptive is None:
            return gs.OneStep(chart) if self.one_step else chart
        given = self.adaptive
        if given.get("window") == "auto":
            if model is None:
                raise InputError("give the window as a number here; `gpusurv window` suggests one")
            best = gs.choose_window(
                model, **{k: given[k] for k in ("weekdays", "log") if k in given}
            )
            given = {"form": best.form, **given, "window": best.window}
        return gs.Chart.from_dict({**given, "kind": "adaptive", "chart": chart})


def _add_keywords(keywords: Spec, specs: list[Spec]) -> None:
    """Options that stand for keywords go to the charts that have those."""
    for name, value in keywords.items():
        takers = [
            spec
            for spec in specs
            if name
            in getattr(gs.Chart.kinds.get(str(spec.get("kind"))), "__dataclass_fields__", ())
        ]
        if not takers:
            raise InputError(f"--{name} goes with --chart scan")
        for spec in takers:
            spec[name] = value


def _adaptive(text: str) -> Spec:
    return syntax.keywords(text if "=" in text or "{" in text else f"window={text}")


def _members(spec: Spec) -> list[Spec]:
    charts = spec.get("charts") if spec.get("kind") == "multi" else None
    listed = isinstance(charts, list) and charts and all(isinstance(c, dict) for c in charts)
    return spec["charts"] if listed else [spec]


def _unfilled(spec: Spec) -> Spec:
    """Without what has to come from the model."""
    spec = {**spec, "shift": 2} if spec.get("shift") == "history" else spec
    return {**spec, "scaling": None} if spec.get("scaling") == "rogerson" else spec


def _shifts(spec: Spec, model: Any) -> list[Spec]:
    if spec.get("shift") != "history":
        return [spec]
    if not isinstance(model, gs.Baseline):
        raise InputError("shift=history takes its reference values from a file of counts")
    return [{**spec, "shift": shift} for shift in gs.reference_shifts(model)]


def _chart(spec: Spec, model: Any, arl0: float | None) -> gs.Chart:
    chart: Any = gs.Chart.from_dict(_unfilled(spec))
    if spec.get("scaling") != "rogerson":
        return chart
    if arl0 is None or model is None:
        raise InputError("scaling=rogerson needs --arl0 and one model to work its factors out for")
    return dataclasses.replace(gs.rogerson_scaling(chart, model, arl0), limit=chart.limit)
