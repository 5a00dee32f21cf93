"""How counts arise, one family a file."""

from gpusurv.models.base import Model, Stream
from gpusurv.models.negative_binomial import NegativeBinomial
from gpusurv.models.normal import Normal
from gpusurv.models.poisson import Poisson

__all__ = ["Model", "NegativeBinomial", "Normal", "Poisson", "Stream"]
