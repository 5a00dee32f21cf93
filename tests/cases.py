"""One row for each chart and each way of drawing. Every backend's tests run all of them."""

import dataclasses
import functools

import numpy as np
from scipy import stats

import gpusurv as gs
from gpusurv.runs.scenario import Change, Scenario

DAYS = np.arange(1, 366)
# Alencar, Ho and Albarracin's fitted means. Day 1 is a Saturday.
ALENCAR = gs.NegativeBinomial(
    mean=9.6
    * np.exp(
        1.227
        - 0.173 * np.cos(2 * np.pi * DAYS / 365)
        - 0.045 * np.sin(2 * np.pi * DAYS / 365)
        + np.array([-0.158, -0.207, 0.040, 0, 0, 0, 0])[(DAYS - 1) % 7]
    ),
    size=69.99,
)
WEEK = gs.Poisson(mean=[4, 4, 5, 4, 6, 2, 1])
NORMAL4 = gs.MultivariateNormal(mean=[0, 0, 0, 0])
POISSON3 = gs.Independent([gs.Poisson(3), gs.Poisson(5), gs.Poisson(8)])
ZIP = [gs.ZeroInflatedPoisson(rate, 0.2) for rate in (4, 6, 10)]
CASE4 = gs.Sums([ZIP[0], ZIP[1], ZIP[1]], [[1, 0, 0], [0, 1, 0], [1, 0, 1]])
ROWS = np.random.default_rng(0).poisson([3, 5, 8], (200, 3))
SCORES = np.random.default_rng(1).normal(size=(100, 2))
PAIR = gs.Correlated([WEEK, gs.NegativeBinomial(300, 8)], 0.6)


def adaptive_cusum(xp, state, x):
    """Sparks's CUSUM on the larger of two streams, whose k follows the size of the rise."""
    high = x.max(axis=0)
    rise = xp.clip(0.8 * state[1] + 0.2 * high, 0.5, 4)
    total = xp.maximum(state[0] + high - rise / 2, 0)
    return [total, rise], xp.where(high > 0, total * xp.sqrt(rise), 0)


def shiryaev_roberts(xp, state, x):
    total = (1 + state[0]) * xp.exp(xp.sort(x, axis=0)[-1] - 1.2)
    return [total], xp.log(total)


# Each has a limit at which runs last some tens of periods.
CASES = {
    "cusum": (gs.Cusum(limit=2.5), ALENCAR),
    "cusum-both": (gs.Cusum(score="count", k=4.9, side="both", start=1, limit=5), gs.Poisson(4)),
    "cusum-normal": (gs.Cusum(limit=2.5), gs.Normal(mean=[1, 2, 3], sd=2)),
    "ewma": (gs.Ewma(weight=0.1, start=0, limit=1.2), gs.Poisson(1)),
    "ewma-both": (gs.Ewma(side="both", limit=0.7), gs.Poisson([50_000, 900])),
    "shewhart-run": (gs.Shewhart(warning=5.5, limit=6.5), gs.Binomial(10, 0.35)),
    "multi": (
        gs.MultiChart(
            [
                gs.Cusum(score="lr", shift=1.5, limit=1.7),
                gs.Cusum(score="lr", shift=2.5, limit=2.4),
                gs.Ewma(weight=0.1, limit=1.35),
            ]
        ),
        gs.Poisson(1),
    ),
    "mcusum": (gs.Mcusum(limit=3.6), NORMAL4),
    "crosier": (gs.Mcusum(directional=False, limit=3), PAIR),
    "mewma-exact": (
        gs.Mewma(directional=False, off_diagonal=0.5, exact=True, limit=2.8),
        gs.PoissonLognormal([3, 5, 8], 0.05 + 0.05 * np.eye(3)),
    ),
    "adaptive-line": (gs.Adaptive(gs.Mewma(limit=2.8), window=45), gs.Sinusoidal(4)),
    "adaptive-weekdays": (
        gs.Adaptive(gs.Cusum(limit=2), window=21, form="quadratic", weekdays=True, log=True),
        gs.RoundedNormal([30, 30, 30, 30, 30, 12, 9], 4),
    ),
    "pcusum": (gs.Pcusum(limit=9), POISSON3),
    "pcusum-jitter": (gs.Pcusum(jitter=True, limit=9), gs.Resampled(ROWS)),
    "pcusum-self-starting": (gs.Pcusum(self_starting=True, limit=12), CASE4),
    "arcusum": (gs.Arcusum(limit=20), gs.Independent(ZIP)),
    "sncusum": (gs.Sncusum(limit=1), POISSON3),
    "dcusum": (
        gs.Dcusum(limit=12),
        gs.Independent([gs.ComPoisson(9, 1.5), gs.Tabulated([0.5, 0.3, 0.2], [0, 2, 7])]),
    ),
    "dshewhart": (gs.Dshewhart(limit=2.1), PAIR),
    "pcusum-afresh": (gs.Pcusum(self_starting=10, learn="afresh", jitter=0.3, limit=8), POISSON3),
    "onestep": (gs.OneStep(gs.Cusum(limit=2)), gs.Autoregressive(ALENCAR, [0.5, 0.1, 0.1])),
    "ar-streams": (gs.Mewma(limit=3), gs.Autoregressive(PAIR, [[0.3], [0.4, 0.2]])),
    "blocks": (gs.Mewma(limit=2), gs.BlockBootstrap(PAIR, SCORES, 5, ar=0.3, spread=[1, 1.2])),
    "ears": (
        gs.MultiChart([gs.Ears(), gs.Ears(method="C3", limit=4), gs.Ears(method="C3-R", limit=3)]),
        gs.Poisson(0.7),
    ),
    "glr-poisson": (gs.Glr(window=9, limit=2.5), WEEK),
    "glr-negbin": (gs.Glr(window=9, limit=2.5), ALENCAR),
    "custom": (gs.Custom(initial=[0, 0.5], step=adaptive_cusum, limit=5), PAIR),
    "scipy": (
        gs.Custom(initial=[0], step=shiryaev_roberts, limit=3),
        gs.Independent([stats.gamma([2, 3]), stats.rv_histogram(([1, 3], [0, 1, 2]))]),
    ),
    "chain": (
        gs.Cusum(limit=2.5),
        gs.MarkovChain([[0.7, 0.2, 0.1], [0.3, 0.3, 0.4], [0.5, 0, 0.5]]),
    ),
    "inar": (gs.Cusum(limit=3.5), gs.Inar(3, 0.4)),
    "patients": (gs.Cusum(odds=2, limit=1.2), gs.PatientMix([0.05, 0.1, 0.3], weights=[3, 2, 1])),
    "pooled": (
        gs.Pooled(gs.Adaptive(gs.Cusum(side="both"), window=5, scale=3), top=3, limit=10),
        gs.Independent([gs.Poisson(3), WEEK, gs.NegativeBinomial(9, 9)], copies=2),
    ),
    "by-period": (
        gs.Pooled(gs.Ewma(), limit=[17, 17.5, 18, 18.5]),
        POISSON3,
    ),
    "forecast": (gs.Forecast(limit=1.5), gs.NegativeBinomial([20, 25, 30, 22], 15)),
    "glr-normal": (gs.Adaptive(gs.Glr(window=5, limit=2.5), window=10), gs.Poisson(20)),
}


# For the others, the change is an offset.
CHANGES = {"patients": Change(odds=2), "chain": Change(after=gs.Autoregressive(gs.Poisson(1), 0.5))}


@functools.cache
def settled(name):
    chart, model = CASES[name]
    return Scenario.checked(model).settle(chart), model


@functools.cache
def jobs(name, seed=5):
    """A case in each mode of the engine: one limit, a ladder, and both kinds of warm-up."""
    chart, model = settled(name)
    given = {"given_limits": any(chart.schedules)}
    plain = dataclasses.replace(
        Scenario.checked(model).job(chart, seed, **given), horizon=150, within=10
    )
    ladder = plain.limits * np.linspace(0.3, 1.2, 37)[:, None]
    late = Scenario.checked(model, change_at=9, season_start="random")
    changed = late.job(chart, seed, CHANGES.get(name, Change(offset=0.75)), **given)
    outbreak = late.job(
        chart, seed, gs.Outbreak(peak=1, duration=3, relative=name == "patients"), **given
    )
    return [
        plain,
        dataclasses.replace(plain, limits=ladder, horizon=61, start=None),
        dataclasses.replace(changed, horizon=90),
        dataclasses.replace(outbreak, horizon=3, resets=True),
    ]
