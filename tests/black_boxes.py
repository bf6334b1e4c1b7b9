"""The design benchmarks with all their limit states behind one external, which gives no gradients."""

import numpy as np

import rbdo_model as rb
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import Tape


def behind_one_external(problem, **options):
    """The model, and its external. That takes each variable that a limit state reads."""
    m = rb.Model(problem.state.__name__)
    d = [m.design(name, lower=low, upper=high, start=start) for name, (low, high, start) in problem.design.items()]
    objective, limits = problem.state(
        lambda name, family, mean, std: m.random(name, getattr(rb, family)(mean=mean, std=std)), *d
    )
    for first, second, rho in problem.correlations:
        m.correlate(m.variables[first], m.variables[second], rho)
    inputs = leaves(limits.values(), Symbol)
    tape = Tape(inputs, list(limits.values()))
    simulate = rb.external(lambda *x: tape(list(x)), outputs=len(limits), name="simulate", **options)
    m.minimize(objective)
    for name, g in zip(limits, np.ravel(simulate(*inputs))):
        m.subject_to(rb.reliability_index(m.failure(name, g <= 0)) >= problem.beta)
    if problem.nonnegative:
        m.subject_to(problem.nonnegative(*d) >= 0)
    return m, simulate


def four_branch(x1, x2):
    """Of the TNO reliability challenge. With two standard normals, it is negative with the probability 2.2228e-3."""
    along, across = (x1 + x2) / 2**0.5, x1 - x2
    return min(3 + 0.1 * across**2 - abs(along), 7 / 2**0.5 - abs(across))


FOUR_BRANCH_PF = 0.002222795


def standard_event(function, size=2, **options):
    m, simulate = rb.Model(), rb.external(function, **options)
    return m.failure("fails", simulate(*m.random("x", rb.Normal(mean=0, std=1), size=size)) <= 0), simulate
