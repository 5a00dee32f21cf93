"""The keywords that every simulating function takes."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypedDict

from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError
from gpusurv.common.files import PathLike
from gpusurv.common.wording import argument
from gpusurv.engine import Engine
from gpusurv.engine.engine import Progress
from gpusurv.numerics.philox import SEED

PRECISION = 0.002


class Options(TypedDict, total=False):
    """`replications`, or else as many as give a relative standard error of `precision`; the `seed`;
    and the `backend`, by name or as an `Engine`. The rest are `Engine`'s arguments."""

    replications: int | None
    precision: float | None
    seed: int | None
    backend: str | Engine
    threads: int | None
    devices: Sequence[int] | str | None
    client: Any
    checkpoint: PathLike | None
    progress: Progress | None
    batch: int | None


@dataclasses.dataclass(frozen=True)
class Simulation:
    engine: Engine
    seed: int
    replications: int | None
    precision: float
    chosen: bool = True  # Whether the size was asked for.

    def size(self, spread: float = 1.0) -> int:
        """The replications, for a result whose variance in one run is `spread` times its square.

        A geometric run length has a spread just under 1. Less is not taken up, and more is rounded,
        so that the number does not hang on a pilot's noise.
        """
        if self.replications is not None:
            return self.replications
        factor = 1 if spread < 1.1 else math.ceil(4 * spread) / 4
        needed = math.ceil(round(factor / self.precision**2, 6))
        if needed > bounds.REPLICATIONS:
            raise InputError(
                f"{argument('precision')} {self.precision:g} needs {needed:,} replications, "
                f"and the limit is {bounds.REPLICATIONS:,}"
            )
        return needed

    def cheaper(self, factor: int, least: int = 2000) -> "Simulation":
        """For a side question that needs less precision."""
        size = self.size()
        return dataclasses.replace(self, replications=max(size // factor, min(size, least)))

    def by_default(self, precision: float) -> "Simulation":
        return self if self.chosen else dataclasses.replace(self, precision=precision)

    def fresh(self) -> "Simulation":
        """Other random numbers."""
        return dataclasses.replace(self, seed=(self.seed + 1) % 2**64)

    def options(self) -> Options:
        """To pass on to a public function."""
        size: Options = {"replications": self.replications, "precision": None}
        if self.replications is None:
            size["precision"] = self.precision
        return {**size, "seed": self.seed, "backend": self.engine}


def with_precision(options: Options, precision: float) -> Options:
    """Another default, for a function that makes many estimates."""
    if options.get("replications") is None and options.get("precision") is None:
        return {**options, "precision": precision}
    return options


@contextlib.contextmanager
def simulation(options: Options) -> Iterator[Simulation]:
    given: dict[str, Any] = {
        checks.choice("keyword", name, Options.__annotations__): value
        for name, value in options.items()
    }
    given = {name: value for name, value in given.items() if value is not None}
    if "replications" in given and "precision" in given:
        raise InputError(f"give {argument('replications')} or {argument('precision')}, not both")
    chosen = "replications" in given or "precision" in given
    replications = given.pop("replications", None)
    if replications is not None:
        replications = checks.whole(
            argument("replications"), replications, least=50, most=bounds.REPLICATIONS
        )
    precision = checks.real(
        argument("precision"), given.pop("precision", PRECISION), least=1e-6, most=0.1
    )
    seed = checks.whole(argument("seed"), given.pop("seed", SEED), most=2**63)
    backend = given.pop("backend", "auto")
    if not isinstance(backend, Engine):
        with Engine(backend, **given) as engine:
            yield Simulation(engine, seed, replications, precision, chosen)
    elif given:
        raise InputError(f"give {next(iter(given))} to the Engine, not beside it")
    else:
        yield Simulation(backend, seed, replications, precision, chosen)
