"""The truss of examples/six_member_truss.py, by direct quadrature inside SLSQP.

Given the load and the part that the strengths have in common, the members fail independently. The probability of
collapse is then a Gauss-Hermite sum over those two variables. Each mode is linear in the variables or in their
logarithms, so this exact probability is also the first-order one.

The optima are local: SLSQP starts from equal areas, as the tests do. Without redistribution of the load, a design that
gives up one diagonal is lighter, and the last of the optima is that design's.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from references.mathematics import from_standard_normal, minimize, normal_quadrature, reliability_index, show

STRENGTH, STRENGTH_STD = 745, 62


def diagonals(members):
    return np.arange(members) < members // 3


def volume(areas):
    return np.where(diagonals(len(areas)), np.sqrt(2), 1) @ areas


@cache
def grid(rho):
    """The load's score, the strengths' common score and the weight at each node."""
    load, load_weights = normal_quadrature(60)
    common, common_weights = normal_quadrature(40 if rho else 1)
    return np.repeat(load, len(common)), np.tile(common, len(load)), np.outer(load_weights, common_weights).ravel()


def member_probabilities(areas, family="Normal", rho=0.0, overload=1):
    """The probability that each member (row) yields at each node (column), and the nodes' weights."""
    load, common, weights = grid(rho)
    share = overload * np.where(diagonals(len(areas)), 0.707, 0.5)
    stress = np.outer(share / areas, from_standard_normal(family, 4450, 445, load))
    if family == "Lognormal":
        sigma = np.sqrt(np.log1p((STRENGTH_STD / STRENGTH) ** 2))
        score = np.log(stress / STRENGTH) / sigma + sigma / 2
    else:
        score = (stress - STRENGTH) / STRENGTH_STD
    return ndtr((score - np.sqrt(rho) * common) / np.sqrt(1 - rho)), weights


def two_or_more(probabilities):
    """The probability that at least two of these independent events occur."""
    none, one, more = 1.0, 0.0, 0.0
    for p in probabilities:
        none, one, more = none * (1 - p), one * (1 - p) + none * p, more + one * p
    return more


def collapse_probability(areas, progressive=False, **scatter):
    yields, weights = member_probabilities(areas, **scatter)
    collapse = two_or_more(yields)
    if progressive:
        # Add the cases in which exactly one member yields, and a member of the other set cannot bear twice its force.
        overloaded, _ = member_probabilities(areas, overload=2, **scatter)
        first, second = [0, 2, 3, 5], [1, 4]
        for own, other in ((first, second), (second, first)):
            only_overloaded = (1 - yields[other]).prod(axis=0) - (1 - overloaded[other]).prod(axis=0)
            for member in own:
                rest_hold = (1 - yields[[k for k in own if k != member]]).prod(axis=0)
                collapse = collapse + yields[member] * rest_hold * only_overloaded
    return collapse @ weights


def conditional_importance(areas, member):
    """The probability that this member has yielded, given that the truss has collapsed."""
    yields, weights = member_probabilities(areas)
    another = 1 - (1 - np.delete(yields, member, axis=0)).prod(axis=0)
    return (yields[member] * another) @ weights / collapse_probability(areas)


def best_areas(start=(6,) * 6, **options):
    def slack(areas):
        return reliability_index(collapse_probability(areas, **options)) - reliability_index(1e-3)

    return minimize(volume, slack, [(1, 20)] * len(start), start)


def optima():
    areas = best_areas()
    found = {
        "normal": volume(areas),
        "normal: importance of a diagonal": conditional_importance(areas, 0),
        "normal: importance of another member": conditional_importance(areas, 5),
        "normal: pf of progressive collapse": collapse_probability(areas, progressive=True),
        "lognormal": volume(best_areas(family="Lognormal")),
        "progressive": volume(best_areas(progressive=True)),
    }
    for rho in (0.25, 0.5, 0.75):
        found[f"rho {rho}"] = volume(best_areas(rho=rho))
        found[f"rho {rho}, progressive"] = volume(best_areas(rho=rho, progressive=True))
    for members in (18, 60):
        found[f"{members} members"] = volume(best_areas([6] * members))
    found["normal, one diagonal given up"] = volume(best_areas([1, 6, 6, 6, 6, 6]))
    return found


if __name__ == "__main__":
    show(optima())
