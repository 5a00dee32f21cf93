"""The four papers, as data over the public functions. published/ holds the figures that they
print."""

import importlib
from typing import Unpack

from gpusurv.common import checks
from gpusurv.runs.options import Options, simulation
from gpusurv.studies.reproduction import Reproduction

_REPLICATIONS = {"engmann-han": 100_000, "alencar": 100_000, "fricker": 10_000, "qiu": 10_000}


def reproduce(paper: str, **options: Unpack[Options]) -> Reproduction:
    """Compute a paper's tables and figures afresh, and check each figure that it prints.

    Parameters
    ----------
    paper : {"engmann-han", "alencar", "fricker", "qiu"}
    **options
        As for `run_length`. The replications are 100,000 for the first two, and else 10,000.

    Examples
    --------
    >>> found = gs.reproduce("engmann-han", replications=500)
    >>> int(found.cells.table.nunique())
    9
    """
    checks.choice("paper", paper, _REPLICATIONS)
    if options.get("replications") is None and options.get("precision") is None:
        options["replications"] = _REPLICATIONS[paper]
    study = importlib.import_module(f"gpusurv.studies.{paper.replace('-', '_')}")
    with simulation(options) as sim:
        found = Reproduction(paper, sim.size(), sim.seed)
        study.run(found, {"replications": sim.size(), "seed": sim.seed, "backend": sim.engine})
        found.backend = sim.engine.name
    return found
