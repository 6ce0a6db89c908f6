"""Every way to form an input's distribution from data."""

from .arrivals import ExponentialRate
from .base import Posterior
from .bootstraps import BayesianBootstrap, Bootstrap
from .categories import Categorical
from .counts import Bernoulli, PoissonRate
from .draws import Draws
from .normal import Lognormal, Normal

POSTERIORS: dict[str, type[Posterior]] = {
    "exponential_rate": ExponentialRate,
    "poisson_rate": PoissonRate,
    "bernoulli": Bernoulli,
    "categorical": Categorical,
    "normal": Normal,
    "lognormal": Lognormal,
    "bootstrap": Bootstrap,
    "bayesian_bootstrap": BayesianBootstrap,
    "draws": Draws,
}
