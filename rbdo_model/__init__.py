"""An algebraic modeling layer for reliability-based design optimization."""

from rbdo_model import plot
from rbdo_model.analysis import reliability_over_time
from rbdo_model.api import analyze, check, formulate, solve
from rbdo_model.errors import InfeasibleError, ModelError, RBDOError, SimulatorError, SolveError
from rbdo_model.formulations.double_loop import PMA, RIA
from rbdo_model.formulations.formulation import Formulation
from rbdo_model.formulations.kkt import KKT
from rbdo_model.formulations.single_loop import SingleLoop
from rbdo_model.formulations.sora import SORA
from rbdo_model.formulations.ssra import SSRA
from rbdo_model.formulations.two_level import TwoLevel
from rbdo_model.interop.external import external
from rbdo_model.interop.pyomo_export import Pyomo
from rbdo_model.interop.pyomo_import import from_pyomo
from rbdo_model.interop.surface import response_surface
from rbdo_model.language.bounded import Beta, Triangular, TruncatedNormal, Uniform
from rbdo_model.language.discrete import Discrete
from rbdo_model.language.events import all_of, any_of, at_least, cut_sets, link_sets
from rbdo_model.language.families import (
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
from rbdo_model.language.functions import (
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
)
from rbdo_model.language.measures import probability, reliability, reliability_index
from rbdo_model.language.model import Model
from rbdo_model.language.variables import at_mean
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.factorial import PFRA
from rbdo_model.reliability.form import SORM
from rbdo_model.reliability.msr import msr
from rbdo_model.report.result import Result
from rbdo_model.report.storage import load_result
from rbdo_model.reporting import write_report
from rbdo_model.sampling.estimators import Subset
from rbdo_model.sampling.lives import Lives
from rbdo_model.solvers.bonmin import Bonmin
from rbdo_model.solvers.cyipopt import CyIpopt
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.slsqp import SLSQP
from rbdo_model.solvers.sqp import SQP
from rbdo_model.solvers.uno import Uno
from rbdo_model.studies import compare, sweep
from rbdo_model.version import __version__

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
    "CyIpopt",
    "Discrete",
    "Estimate",
    "Exponential",
    "Formulation",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "InfeasibleError",
    "Ipopt",
    "Lives",
    "Logistic",
    "Lognormal",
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
    "check",
    "compare",
    "cos",
    "cosh",
    "cut_sets",
    "erf",
    "exp",
    "expm1",
    "external",
    "formulate",
    "from_pyomo",
    "hypot",
    "link_sets",
    "load_result",
    "log",
    "log1p",
    "log10",
    "maximum",
    "minimum",
    "msr",
    "plot",
    "probability",
    "reliability",
    "reliability_index",
    "reliability_over_time",
    "response_surface",
    "sign",
    "sin",
    "sinh",
    "solve",
    "sqrt",
    "sweep",
    "tan",
    "tanh",
    "where",
    "write_report",
]
