"""How counts arise, one family a file."""

from gpusurv.models.base import Model, Stream
from gpusurv.models.binomial import Binomial
from gpusurv.models.chains import Inar, MarkovChain
from gpusurv.models.com_poisson import ComPoisson
from gpusurv.models.correlated import Correlated, MultivariateNormal
from gpusurv.models.from_scipy import Scipy
from gpusurv.models.independent import Independent
from gpusurv.models.negative_binomial import NegativeBinomial
from gpusurv.models.normal import Normal
from gpusurv.models.patient_mix import PatientMix
from gpusurv.models.poisson import Poisson
from gpusurv.models.poisson_lognormal import PoissonLognormal
from gpusurv.models.resampled import Resampled
from gpusurv.models.rounded_normal import RoundedNormal
from gpusurv.models.serial import Autoregressive, BlockBootstrap
from gpusurv.models.sinusoidal import Sinusoidal
from gpusurv.models.sums import Sums
from gpusurv.models.tabulated import Tabulated
from gpusurv.models.zero_inflated import ZeroInflatedPoisson

__all__ = [
    "Autoregressive",
    "Binomial",
    "BlockBootstrap",
    "ComPoisson",
    "Correlated",
    "Inar",
    "Independent",
    "MarkovChain",
    "Model",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "PatientMix",
    "Poisson",
    "PoissonLognormal",
    "Resampled",
    "RoundedNormal",
    "Scipy",
    "Sinusoidal",
    "Stream",
    "Sums",
    "Tabulated",
    "ZeroInflatedPoisson",
]
