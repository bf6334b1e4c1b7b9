from . import copulas, linalg, plot
from .analysis import analyze
from .api import check, formulate, solve
from .errors import InfeasibleError, ModelError, RBDOError, SimulatorError, SolveError
from .fitting import fit
from .formulations.formulation import Formulation
from .formulations.methods.double_loop import PMA, RIA
from .formulations.methods.kkt import KKT
from .formulations.methods.kriging import Kriging
from .formulations.methods.single_loop import SingleLoop
from .formulations.methods.sora import SORA
from .formulations.methods.ssra import SSRA
from .formulations.methods.two_level import TwoLevel
from .html_report.page import write_report
from .interop.pyomo_import import from_pyomo
from .interop.pyomo_solver import Pyomo
from .language.algebra.functions import (
    arccos,
    arccosh,
    arcsin,
    arcsinh,
    arctan,
    arctan2,
    arctanh,
    cos,
    cosh,
    erf,
    exp,
    expm1,
    hypot,
    log,
    log1p,
    log10,
    maximum,
    minimum,
    sign,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    where,
    zeros,
)
from .language.algebra.interpolation import interp
from .language.distributions.bounded import Beta, Triangular, TruncatedNormal, Uniform
from .language.distributions.derived import Maximum, Minimum, Mixture
from .language.distributions.discrete import Discrete
from .language.distributions.empirical import Empirical
from .language.distributions.families import (
    Constant,
    Exponential,
    Frechet,
    Gamma,
    Gumbel,
    GumbelMin,
    Logistic,
    Lognormal,
    Normal,
    Rayleigh,
    Weibull,
)
from .language.events import all_of, any_of, at_least, cut_sets, link_sets
from .language.lifetimes import cumulative_probability
from .language.model import Model
from .language.statistics import probability, reliability, reliability_index
from .language.summaries import buffered_probability, mean, quantile, std, superquantile, variance
from .language.variables import at_mean
from .over_time import reliability_over_time
from .reliability.estimate import Estimate, StatisticEstimate
from .reliability.factorial import PFRA
from .reliability.form import SORM
from .reliability.systems.msr import msr
from .report.result import Result
from .report.storage import load_result
from .sampling.chains.lives import Lives
from .sampling.estimators import Subset
from .simulators.external import external
from .simulators.surface import response_surface
from .solvers.bonmin import Bonmin
from .solvers.cyipopt import CyIpopt
from .solvers.ipopt import Ipopt
from .solvers.nlp import NLP, NLPSolution
from .solvers.slsqp import SLSQP
from .solvers.sqp import SQP
from .solvers.uno import Uno
from .studies import compare, sweep
from .version import __version__

__all__ = [
    "KKT",
    "NLP",
    "PFRA",
    "PMA",
    "RIA",
    "SLSQP",
    "SORA",
    "SORM",
    "SQP",
    "SSRA",
    "Beta",
    "Bonmin",
    "Constant",
    "CyIpopt",
    "Discrete",
    "Empirical",
    "Estimate",
    "Exponential",
    "Formulation",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "InfeasibleError",
    "Ipopt",
    "Kriging",
    "Lives",
    "Logistic",
    "Lognormal",
    "Maximum",
    "Minimum",
    "Mixture",
    "Model",
    "ModelError",
    "NLPSolution",
    "Normal",
    "Pyomo",
    "RBDOError",
    "Rayleigh",
    "Result",
    "SimulatorError",
    "SingleLoop",
    "SolveError",
    "StatisticEstimate",
    "Subset",
    "Triangular",
    "TruncatedNormal",
    "TwoLevel",
    "Uniform",
    "Uno",
    "Weibull",
    "__version__",
    "all_of",
    "analyze",
    "any_of",
    "arccos",
    "arccosh",
    "arcsin",
    "arcsinh",
    "arctan",
    "arctan2",
    "arctanh",
    "at_least",
    "at_mean",
    "buffered_probability",
    "check",
    "compare",
    "copulas",
    "cos",
    "cosh",
    "cumulative_probability",
    "cut_sets",
    "erf",
    "exp",
    "expm1",
    "external",
    "fit",
    "formulate",
    "from_pyomo",
    "hypot",
    "interp",
    "linalg",
    "link_sets",
    "load_result",
    "log",
    "log1p",
    "log10",
    "maximum",
    "mean",
    "minimum",
    "msr",
    "plot",
    "probability",
    "quantile",
    "reliability",
    "reliability_index",
    "reliability_over_time",
    "response_surface",
    "sign",
    "sin",
    "sinh",
    "solve",
    "sqrt",
    "std",
    "superquantile",
    "sweep",
    "tan",
    "tanh",
    "variance",
    "where",
    "write_report",
    "zeros",
]
