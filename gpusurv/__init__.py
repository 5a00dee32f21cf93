"""Control charts for counts of cases, with limits calibrated by fast simulation.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpusurv.baseline.baseline import Baseline as Baseline
    from gpusurv.baseline.diagnostics import Diagnostics as Diagnostics
    from gpusurv.baseline.diagnostics import diagnose as diagnose
    from gpusurv.baseline.fit import fit_baseline as fit_baseline
    from gpusurv.baseline.references import reference_shifts as reference_shifts
    from gpusurv.baseline.window import WindowChoice as WindowChoice
    from gpusurv.baseline.window import choose_window as choose_window
    from gpusurv.charts import Adaptive as Adaptive
    from gpusurv.charts import Arcusum as Arcusum
    from gpusurv.charts import Chart as Chart
    from gpusurv.charts import Custom as Custom
    from gpusurv.charts import Cusum as Cusum
    from gpusurv.charts import Dcusum as Dcusum
    from gpusurv.charts import Ears as Ears
    from gpusurv.charts import Ewma as Ewma
    from gpusurv.charts import Glr as Glr
    from gpusurv.charts import Mcusum as Mcusum
    from gpusurv.charts import Mewma as Mewma
    from gpusurv.charts import MultiChart as MultiChart
    from gpusurv.charts import OneStep as OneStep
    from gpusurv.charts import Pcusum as Pcusum
    from gpusurv.charts import Shewhart as Shewhart
    from gpusurv.charts import Sncusum as Sncusum
    from gpusurv.data.read import read_counts as read_counts
    from gpusurv.design.arl import run_length as run_length
    from gpusurv.design.calibrate import calibrate as calibrate
    from gpusurv.design.calibration import Calibration as Calibration
    from gpusurv.design.compare import Comparison as Comparison
    from gpusurv.design.compare import compare as compare
    from gpusurv.design.curve import arl_curve as arl_curve
    from gpusurv.design.delivered import Delivered as Delivered
    from gpusurv.design.delivered import delivered_arl0 as delivered_arl0
    from gpusurv.design.outbreak import Detection as Detection
    from gpusurv.design.outbreak import Outbreak as Outbreak
    from gpusurv.design.outbreak import detect as detect
    from gpusurv.design.rogerson import rogerson as rogerson
    from gpusurv.design.rogerson import rogerson_scaling as rogerson_scaling
    from gpusurv.design.run_lengths import RunLengths as RunLengths
    from gpusurv.design.simulate import simulate as simulate
    from gpusurv.design.tune import Tuning as Tuning
    from gpusurv.design.tune import tune as tune
    from gpusurv.engine import Engine as Engine
    from gpusurv.errors import BackendError as BackendError
    from gpusurv.errors import GpusurvError as GpusurvError
    from gpusurv.errors import GpusurvWarning as GpusurvWarning
    from gpusurv.errors import InputError as InputError
    from gpusurv.examples import example_path as example_path
    from gpusurv.models import Autoregressive as Autoregressive
    from gpusurv.models import Binomial as Binomial
    from gpusurv.models import BlockBootstrap as BlockBootstrap
    from gpusurv.models import ComPoisson as ComPoisson
    from gpusurv.models import Correlated as Correlated
    from gpusurv.models import Independent as Independent
    from gpusurv.models import Model as Model
    from gpusurv.models import MultivariateNormal as MultivariateNormal
    from gpusurv.models import NegativeBinomial as NegativeBinomial
    from gpusurv.models import Normal as Normal
    from gpusurv.models import Poisson as Poisson
    from gpusurv.models import PoissonLognormal as PoissonLognormal
    from gpusurv.models import Resampled as Resampled
    from gpusurv.models import RoundedNormal as RoundedNormal
    from gpusurv.models import Sinusoidal as Sinusoidal
    from gpusurv.models import Sums as Sums
    from gpusurv.models import Tabulated as Tabulated
    from gpusurv.models import ZeroInflatedPoisson as ZeroInflatedPoisson
    from gpusurv.models.tabulate import tabulate as tabulate
    from gpusurv.monitoring.backtest import Backtest as Backtest
    from gpusurv.monitoring.backtest import backtest as backtest
    from gpusurv.monitoring.design_file import load_design as load_design
    from gpusurv.monitoring.design_file import save_design as save_design
    from gpusurv.monitoring.designs import Designs as Designs
    from gpusurv.monitoring.designs import calibrate_each as calibrate_each
    from gpusurv.monitoring.monitor import monitor as monitor
    from gpusurv.report.plots import plot as plot
    from gpusurv.report.write import write_report as write_report
    from gpusurv.studies import reproduce as reproduce
    from gpusurv.studies.reproduction import Reproduction as Reproduction

_EXPORTS = {
    "baseline.baseline": "Baseline",
    "baseline.diagnostics": "Diagnostics diagnose",
    "baseline.fit": "fit_baseline",
    "baseline.references": "reference_shifts",
    "baseline.window": "WindowChoice choose_window",
    "charts": (
        "Adaptive Arcusum Chart Custom Cusum Dcusum Ears Ewma Glr Mcusum Mewma MultiChart "
        "OneStep Pcusum Shewhart Sncusum"
    ),
    "data.read": "read_counts",
    "design.arl": "run_length",
    "design.calibrate": "calibrate",
    "design.calibration": "Calibration",
    "design.compare": "Comparison compare",
    "design.curve": "arl_curve",
    "design.delivered": "Delivered delivered_arl0",
    "design.outbreak": "Detection Outbreak detect",
    "design.rogerson": "rogerson rogerson_scaling",
    "design.run_lengths": "RunLengths",
    "design.simulate": "simulate",
    "design.tune": "Tuning tune",
    "engine": "Engine",
    "errors": "BackendError GpusurvError GpusurvWarning InputError",
    "examples": "example_path",
    "models": (
        "Autoregressive Binomial BlockBootstrap ComPoisson Correlated Independent Model "
        "MultivariateNormal NegativeBinomial Normal Poisson PoissonLognormal Resampled "
        "RoundedNormal Sinusoidal Sums Tabulated ZeroInflatedPoisson"
    ),
    "models.tabulate": "tabulate",
    "monitoring.backtest": "Backtest backtest",
    "monitoring.design_file": "load_design save_design",
    "monitoring.designs": "Designs calibrate_each",
    "monitoring.monitor": "monitor",
    "report.plots": "plot",
    "report.write": "write_report",
    "studies": "reproduce",
    "studies.reproduction": "Reproduction",
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gpusurv' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpusurv.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
