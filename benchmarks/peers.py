"""The same problems in OpenTURNS and Dakota."""

import contextlib
import math
import os
import tempfile

import numpy as np
import openturns as ot
import sympy
from scipy import optimize

import rbdo_model as rb
from rbdo_model.report.sympy_form import to_sympy

ot.Log.Show(ot.Log.NONE)


def marginal(family, mean, std):
    if family == "Uniform":
        return ot.Uniform(mean - std * 3**0.5, mean + std * 3**0.5)
    if family == "Normal":
        return ot.Normal(mean, std)
    moments = {
        "Lognormal": ot.LogNormalMuSigma,
        "Gumbel": ot.GumbelMuSigma,
        "Weibull": ot.WeibullMinMuSigma,
        "Gamma": ot.GammaMuSigma,
    }
    return moments[family](mean, std).getDistribution()


def formula(expression):
    return str(to_sympy(expression)).replace("**", "^")


class Statement:
    """A problem as formulas and plain functions. Making one is not timed."""

    def __init__(self, problem):
        model = problem.model()
        self.problem, self.design = problem, list(problem.design)
        self.random = [variable.name for variable in model.random_variables]
        self.limits = [formula(event.margin) for event in model.events.values()]
        symbols = [sympy.Symbol(name, real=True) for name in self.design]
        self.objective = sympy.lambdify(symbols, to_sympy(model.objective))
        every = [*symbols, *map(to_sympy, model.random_variables)]
        self.margins = sympy.lambdify(every, [to_sympy(event.margin) for event in model.events.values()], "math")
        laws = [variable.distribution for variable in model.random_variables]
        self.families = [type(law).__name__ for law in laws]
        self.moments = sympy.lambdify(symbols, [[to_sympy(law.mean), to_sympy(law.std)] for law in laws])


def _index(function, joint):
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0.0)
    search = ot.AbdoRackwitz()
    search.setStartingPoint(joint.getMean())
    try:
        form = ot.FORM(search, event)
        form.run()
        return float(np.clip(form.getResult().getGeneralisedReliabilityIndex(), -40, 40))
    except Exception:  # OpenTURNS raises several kinds when it finds no design point
        return math.copysign(8.0, function(joint.getMean())[0])


def openturns_solve(statement):
    """FORM on symbolic functions, inside SciPy's SLSQP."""
    problem, count = statement.problem, len(statement.random)
    functions = [ot.SymbolicFunction(statement.random + statement.design, [text]) for text in statement.limits]
    correlation = ot.CorrelationMatrix(count)
    for first, second, rho in problem.correlations:
        correlation[statement.random.index(first), statement.random.index(second)] = rho
    copula = ot.NormalCopula(correlation) if problem.correlations else ot.IndependentCopula(count)

    def margins(d):
        joint = ot.JointDistribution(
            [marginal(family, *pair) for family, pair in zip(statement.families, statement.moments(*d))], copula
        )
        held = range(count, count + len(d))
        found = [
            _index(ot.ParametricFunction(function, list(held), list(d)), joint) - problem.beta for function in functions
        ]
        return found + ([problem.nonnegative(*d)] if problem.nonnegative else [])

    start, bounds = [item[2] for item in problem.design.values()], [item[:2] for item in problem.design.values()]
    scale = abs(statement.objective(*start))
    options = {"bounds": bounds, "constraints": {"type": "ineq", "fun": margins}, "method": "SLSQP", "tol": 1e-7}
    return optimize.minimize(lambda d: statement.objective(*d) / scale, start, **options).fun * scale


def openturns_monte_carlo(laws, g, samples):
    m = rb.Model()
    names = [f"x{k}" for k in range(len(laws))]
    function = ot.SymbolicFunction(names, [formula(g(*map(m.design, names)))])
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.JointDistribution([marginal(*law) for law in laws])))
    algorithm = ot.ProbabilitySimulationAlgorithm(ot.ThresholdEvent(vector, ot.Less(), 0.0), ot.MonteCarloExperiment())
    algorithm.setBlockSize(10_000)
    algorithm.setMaximumOuterSampling(samples // 10_000)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


_DAKOTA = """
environment method_pointer 'design'
method id_method 'design' model_pointer 'outer' optpp_q_newton convergence_tolerance 1e-6 output silent
model id_model 'outer' nested variables_pointer 'd' responses_pointer 'outer' sub_method_pointer 'form'
  primary_response_mapping {objective} secondary_response_mapping {limits}
variables id_variables 'd' {design}
responses id_responses 'outer' objective_functions 1 nonlinear_inequality_constraints {count}
  nonlinear_inequality_lower_bounds {targets} nonlinear_inequality_upper_bounds {infinite}
  analytic_gradients no_hessians
method id_method 'form' model_pointer 'inner' local_reliability mpp_search no_approx output silent
  num_response_levels 0 {ones} response_levels {zeros} compute reliabilities distribution cumulative
model id_model 'inner' single variables_pointer 'x' responses_pointer 'inner' interface_pointer 'python'
variables id_variables 'x' {design} {uncertain}
interface id_interface 'python' python analysis_drivers 'limits' deactivate restart_file
responses id_responses 'inner' response_functions {functions} no_hessians
  numerical_gradients method_source dakota interval_type central fd_step_size 1e-4
"""


def _dakota_input(statement):
    problem, count = statement.problem, len(statement.limits)

    def joined(values):
        return " ".join(map(repr, values))

    lower, upper, start = zip(*problem.design.values())
    design = f"continuous_design {len(start)} initial_point {joined(start)}"
    design += f" lower_bounds {joined(lower)} upper_bounds {joined(upper)}"
    uncertain = ""
    for family in ("Normal", "Lognormal"):  # Dakota's order, in which the problems list them too
        own = [pair for name, pair in zip(statement.families, statement.moments(*start)) if name == family]
        if own:
            means, stds = zip(*own)
            uncertain += f" {family.lower()}_uncertain {len(own)} means {joined(means)} std_deviations {joined(stds)}"
    matrix = np.eye(len(statement.random))
    for first, second, rho in problem.correlations:
        i, j = map(statement.random.index, (first, second))
        matrix[i, j] = matrix[j, i] = rho
    statistics = np.eye(2 + 3 * count)  # each response's mean and deviation, then its index
    return _DAKOTA.format(
        objective=joined(statistics[0].tolist()),
        limits=joined(statistics[4::3].ravel().tolist()),
        design=design,
        uncertain=f"{uncertain} uncertain_correlation_matrix {joined(matrix.ravel().tolist())}",
        count=count,
        functions=count + 1,
        **{
            key: joined([value] * count)
            for key, value in {"targets": problem.beta, "infinite": 1e30, "ones": 1, "zeros": 0}.items()
        },
    )


@contextlib.contextmanager
def _quiet_folder():
    saved = os.dup(1)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), open("log", "w") as log:
        os.dup2(log.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)


def dakota_solve(statement):
    """Nested FORM with central differences. Returns the objective, and the number of calls."""
    from dakota import environment

    calls = []

    def respond(request):
        calls.append(values := list(request["cv"]))
        return {"fns": [statement.objective(*values[: len(statement.design)]), *statement.margins(*values)]}

    with _quiet_folder():
        study = environment.study(callbacks={"limits": respond}, input_string=_dakota_input(statement))
        study.execute()
        return study.response_results().function_value(0), len(calls)


_EGRA = """
method global_reliability u_gaussian_process seed {seed} response_levels 0 compute probabilities distribution cumulative
variables normal_uncertain {size} means {size}*0 std_deviations {size}*1
interface python analysis_drivers "margin"
responses response_functions 1 no_gradients no_hessians
"""


def dakota_egra(margin, size, seed):
    """For a function of standard normals. Returns the probability that it is negative, and the number of calls."""
    from dakota import environment

    calls = []

    def respond(request):
        calls.append(values := list(request["cv"]))
        return {"fns": [margin(*values)]}

    with _quiet_folder():
        text = "environment output_file 'report'" + _EGRA.format(seed=seed, size=size)
        study = environment.study(callbacks={"margin": respond}, input_string=text)
        study.execute()
        return study.response_results().function_value(2), len(calls)
