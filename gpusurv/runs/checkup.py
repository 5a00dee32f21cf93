"""Whether a backend works here, gets the known answers, and agrees with NumPy."""

import dataclasses
import time

from gpusurv.charts import Chart
from gpusurv.charts.adaptive import Adaptive
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.ewma import Ewma
from gpusurv.charts.mewma import Mewma
from gpusurv.charts.pcusum import Pcusum
from gpusurv.common.errors import BackendError
from gpusurv.engine import Engine
from gpusurv.engine.devices import NoGpuError
from gpusurv.models import Independent, Model, NegativeBinomial, Normal, Poisson
from gpusurv.numerics.philox import SEED
from gpusurv.runs.measure import measure
from gpusurv.runs.options import PRECISION, Simulation
from gpusurv.runs.scenario import Change, Scenario

BACKENDS = ("cuda", "cpu", "numpy")

# Exact ARLs, from the Markov chains of R's spc package.
_KNOWN: list[tuple[Chart, Model, float | None]] = [
    (Cusum(score="count", k=4.9, limit=9.8), Poisson(4), 366.20451),
    (Cusum(k=0.5, limit=4), Normal(), 335.36758),
    (Ewma(weight=0.1, side="both", limit=2.814 * (0.1 / 1.9) ** 0.5), Normal(), 499.57955),
]
_STREAMS = Independent([Poisson(3), Poisson(5), Poisson(8)])
_OTHERS: list[tuple[Chart, Model, float | None]] = [
    (Adaptive(Mewma(correlation=0, limit=2.8), window=14, scale=2.5), _STREAMS, None),
    (Pcusum(limit=9), _STREAMS, None),
]


@dataclasses.dataclass(frozen=True)
class Checkup:
    """`problem` names the cause and the fix. The speed is that of a seasonal CUSUM, on all
    cores."""

    backend: str
    works: bool
    problem: str | None = None
    known_answers: bool | None = None
    same_digits: bool | None = None
    steps_per_second: float | None = None
    faulty: bool = False  # It gives wrong results, or is a GPU that is there and does not work.


def _speed(engine: Engine) -> float:
    model = NegativeBinomial([30, 32, 34, 33, 31, 26, 25], size=70)
    job = dataclasses.replace(Scenario.checked(model).job(Cusum(limit=4.1), 1), horizon=100_000)
    replications = 4096
    while True:
        began = time.perf_counter()
        (tally,) = engine.run([job], replications, "speed")
        if (seconds := time.perf_counter() - began) > 0.25:
            return float(tally.total[0] / seconds)
        replications *= 4


def check_up(backend: str) -> Checkup:
    known = same = True
    try:
        with Engine(backend, devices="all" if backend == "cuda" else None) as engine:
            for chart, model, exact in [*_KNOWN, *_OTHERS]:
                scenario = Scenario.checked(model)
                ours, numpy = (
                    measure(Simulation(own, SEED, 1000, PRECISION), scenario, [(chart, Change())])[
                        0
                    ][0]
                    for own in (engine, Engine("numpy"))
                )
                same &= (ours.arl, ours.sdrl) == (numpy.arl, numpy.sdrl)
                known &= exact is None or abs(ours.arl - exact) < 4 * ours.se
            return Checkup(backend, True, None, known, same, _speed(engine), not (known and same))
    except BackendError as error:
        faulty = backend == "cuda" and not isinstance(error, NoGpuError)
        return Checkup(backend, False, str(error).split(" cannot run: ")[-1], faulty=faulty)
