"""A hidden process seen through each stream's distribution. The twin of
kernels/sources/latent.h."""

from collections.abc import Sequence
from typing import Any

from gpusurv.common.arrays import Array
from gpusurv.models.sources.base import Source
from gpusurv.models.sources.drivers import Driver
from gpusurv.models.sources.margins import Margins


class LatentSource(Source):
    def __init__(self, driver: Driver, margins: Margins) -> None:
        self.driver, self.margins = driver, margins
        self.words = driver.words + margins.words
        self.states, self.store = driver.states, driver.store
        self.cpp = f"Latent<{driver.cpp}, {margins.cpp}>"
        self.headers = (*driver.headers, *margins.headers, "sources/latent.h")
        self.arguments = [*driver.arguments, *margins.arguments]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        z = self.driver.draw(xp, state, words[: self.driver.words], time)
        return self.margins.apply(xp, z, words[self.driver.words :], row)
