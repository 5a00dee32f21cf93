"""The example that is shipped. Its counts are synthetic: `generate` made them."""

from pathlib import Path
from typing import Any


def example_path() -> Path:
    """Six years of synthetic weekly counts, 2020 to 2025, with an outbreak in September 2025.

    Examples
    --------
    >>> gs.example_path().name
    'synthetic_weekly.csv'
    """
    return Path(__file__).with_name("synthetic_weekly.csv")


def generate() -> Any:
    """The example as a pandas frame."""
    import numpy as np

    from gpusurv.data.synthetic import simulate
    from gpusurv.models import NegativeBinomial
    from gpusurv.runs.outbreak import Outbreak

    model = NegativeBinomial(
        mean=12 * np.exp(0.4 * np.cos(2 * np.pi * np.arange(52) / 52)), size=15
    )
    frame = simulate(model, 312, outbreak=Outbreak(peak=24, duration=7), at=295)
    return frame.rename(columns={"count": "synthetic_cases"})
