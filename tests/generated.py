"""Small feasible models from a seed, each with a referee in plain NumPy.

Mode k fails when a stress, a curved and perhaps kinked function of the design and of four shared variables, passes
its own resistance. Given the shared variables the modes are independent, so every probability is a smooth integral
over those four, which the referee takes on quasi-random points.
"""

import functools
import itertools
import operator

import numpy as np
from references.mathematics import from_standard_normal
from scipy import optimize, special
from scipy.stats import qmc

import rbdo_model as rb

KINDS = ("components", "system", "discrete", "catalogue", "risk", "chain", "coupled", "rare", "spelled system")
STEPS = 20  # of a chain
SOFTENING = 0.3  # in the coupled equation y (1 + SOFTENING y) = stress

COMBINATIONS = {
    "single": lambda one, other: one,
    "sum": lambda one, other: 0.6 * one + 0.4 * other,
    "length": lambda one, other: (0.5 * one**2 + 0.5 * other**2) ** 0.5,
    "largest": np.maximum,
    "difference": lambda one, other: abs(1.2 * one - 0.5 * other) + 0.3 * other,
}


@functools.cache
def _points(power, width):
    u = width * special.ndtri(qmc.Sobol(4, rng=0).random_base2(power).clip(1e-12, 1 - 1e-12)).T
    return u, width**4 * np.exp((u**2).sum(axis=0) * (width**-2 - 1) / 2) / 2**power


class Mode:
    def __init__(self, rng, size, beta):
        self.combine = COMBINATIONS[rng.choice(list(COMBINATIONS))]
        self.powers = rng.choice([0, 0.5, 1, 1, 1.5, 2], (2, size))
        self.powers[:, rng.integers(size)] += 0.5
        self.tolerances = rng.choice([0, 1, 1, 2], (2, 2))
        self.family, self.cov = rng.choice(["Normal", "Lognormal"]), rng.uniform(0.04, 0.1)
        self.capacity = rng.uniform(0.8, 1.25) * np.exp(0.2 * beta)

    def stress(self, design, shared):
        """`shared` are two loads, and then two factors on the dimensions."""
        bases = [*design, *shared[2:]]
        sizes = (
            functools.reduce(operator.mul, (x ** float(p) for x, p in zip(bases, [*own, *factors]) if p))
            for own, factors in zip(self.powers, self.tolerances)
        )
        return self.combine(*(load / size for load, size in zip(shared, sizes))) / self.capacity

    def resistance_below(self, stress):
        if self.family == "Normal":
            return special.ndtr((stress - 1) / self.cov)
        sigma = np.sqrt(np.log1p(self.cov**2))
        return special.ndtr(np.log(np.maximum(stress, 1e-300)) / sigma + sigma / 2)


class Case:
    def __init__(self, seed):
        rng, self.kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        self.size = size = int(rng.integers(2, 5))
        self.target = 10 ** (rng.uniform(-9, -6) if self.kind == "rare" else rng.uniform(-4.5, -2))
        self.lower, self.upper = rng.uniform(0.15, 0.4, size), rng.uniform(4, 7, size)
        self.start = np.exp(rng.uniform(-0.4, 0.9, size))
        self.prices, self.exponents = rng.uniform(0.3, 1, size), rng.choice([1.0, 1.0, 2.0], size)
        loads = ["Lognormal", "Gumbel"] + ["Normal"] * (self.kind != "coupled")
        self.shared = [(rng.choice(loads), rng.uniform(0.08, 0.25)) for _ in range(2)]
        self.shared += [(rng.choice(["Normal", "Lognormal"]), rng.uniform(0.02, 0.06)) for _ in range(2)]
        is_system = "system" in self.kind or (self.kind in ("risk", "rare", "catalogue") and rng.random() < 0.4)
        count = int(rng.integers(2, 6) if "system" in self.kind else rng.integers(2, 4) - (not is_system))
        self.modes = [Mode(rng, size, -special.ndtri(self.target)) for _ in range(2 if self.kind == "chain" else count)]
        # Each limited event, as its cut sets.
        self.events = [self._cut_sets(rng)] if is_system else [[(k,)] for k in range(len(self.modes))]
        self.factors = {0.85: 0.3, 1.0: 0.6, 1.25: 0.1} if self.kind == "discrete" else {1.0: 1.0}  # of the first load
        self.choices = np.geomspace(self.lower[0], self.upper[0], rng.integers(6, 14)).round(2).tolist()
        self.failure_cost = 0.1 / self.target * (self.kind == "risk")
        self.spelling = rng.choice(["extremes", "complement", "shortfall"]) if "spelled" in self.kind else "plain"

    def _cut_sets(self, rng):
        count, shape = len(self.modes), rng.choice(["series", "parallel", "two of", "mixed"])
        if shape == "mixed":
            pairs = [tuple(sorted(rng.choice(count, 2, replace=False).tolist())) for _ in range(count - 1)]
            return [*dict.fromkeys(pairs), *((k,) for k in range(count) if not any(k in pair for pair in pairs))]
        return list(itertools.combinations(range(count), {"series": 1, "parallel": count, "two of": 2}[shape]))

    def __repr__(self):
        return f"{self.kind}, {self.spelling}, {self.events}, {self.target:.1e}"

    @property
    def is_redundant(self):
        """Then some modes may be given up, and each choice of them can have a local optimum."""
        return self.kind == "chain" or any(len(own) > 1 for sets in self.events for own in sets)

    def price(self, design):
        return sum(price * x ** float(power) for price, x, power in zip(self.prices, design, self.exponents))

    def model(self):
        m = rb.Model(self.kind)
        domains = [{"lower": a, "upper": b, "start": x} for a, b, x in zip(self.lower, self.upper, self.start)]
        domains[0] = {"choices": self.choices} if self.kind == "catalogue" else domains[0]
        design = [m.design(f"d{k}", **domain) for k, domain in enumerate(domains)]
        shared = [m.random(f"x{k}", getattr(rb, law)(mean=1, cov=cov)) for k, (law, cov) in enumerate(self.shared)]
        if self.kind == "discrete":
            shared[0] = shared[0] * m.random("factor", rb.Discrete(self.factors, self.factors.values()))
        margins = []
        for k, mode in enumerate(self.modes):
            stress = mode.stress(design, shared)
            if self.kind == "coupled":
                stress, elastic = m.state(f"y{k}", start=0.5), stress
                m.couple(stress * (1 + SOFTENING * stress) == elastic)
            margins.append(m.random(f"r{k}", getattr(rb, mode.family)(mean=1, cov=mode.cov)) - stress)
        failures = [m.failure(f"mode {k}", margin <= 0) for k, margin in enumerate(margins)]
        risks = [rb.probability(self._spelled(sets, margins, failures)) for sets in self.events]
        m.minimize(self.price(design) + self.failure_cost * sum(risks))
        if self.kind == "chain":
            life = m.dtmc("life", start="new", transitions={("new", "worn"): risks[0], ("worn", "failed"): risks[1]})
            risks = [rb.probability(life.in_state("failed", at=STEPS))]
        for risk in risks if self.kind != "risk" else ():
            m.subject_to(risk >= 1 - self.target if self.spelling == "complement" else risk <= self.target)
        return m

    def _spelled(self, sets, margins, failures):
        if self.spelling == "plain":
            return rb.cut_sets([[failures[k] for k in own] for own in sets])
        if self.spelling == "complement":
            return rb.all_of([rb.any_of([margins[k] > 0 for k in own]) for own in sets])
        margin = rb.minimum([rb.maximum([margins[k] for k in own]) for own in sets])
        return margin <= 0 if self.spelling == "extremes" else rb.maximum(-margin, 0) > 0

    def probabilities(self, design, power=17):
        """Of what is limited, or what has a cost."""
        u, weights = _points(power, 1 - special.ndtri(self.target) / 4)
        shared = [from_standard_normal(law, 1, cov, row) for (law, cov), row in zip(self.shared, u)]
        shared[2:] = np.maximum(shared[2:], 1e-3)
        found = np.zeros(len(self.events))
        for factor, share in self.factors.items():
            stresses = [mode.stress(design, [factor * shared[0], *shared[1:]]) for mode in self.modes]
            if self.kind == "coupled":
                stresses = [(np.sqrt(np.maximum(1 + 4 * SOFTENING * s, 0)) - 1) / (2 * SOFTENING) for s in stresses]
            chances = [mode.resistance_below(stress) for mode, stress in zip(self.modes, stresses)]
            found += [share * np.sum(weights * _of_cut_sets(sets, chances)) for sets in self.events]
        if self.kind == "chain":
            wears, fails = np.minimum(found, 1)
            return np.linalg.matrix_power([[1 - wears, wears, 0], [0, 1 - fails, fails], [0, 0, 1]], STEPS)[0, 2:]
        return found

    def cost(self, design, power=17):
        return self.price(design) + (self.failure_cost and self.failure_cost * self.probabilities(design, power).sum())

    def local_optimum(self, start, bounds, power, reach=0.5):
        def room(x):
            return np.log(self.target / (self.probabilities(np.exp(x), power) + 1e-300))

        limits = [] if self.kind == "risk" else [{"type": "ineq", "fun": room}]
        x, (low, high) = np.log(start), np.log(bounds)
        for _ in range(8):  # in boxes, since one long step could end where failure is certain
            box = optimize.Bounds(np.maximum(low, x - reach), np.minimum(high, x + reach))
            options = {"method": "SLSQP", "bounds": box, "constraints": limits, "tol": 1e-6, "options": {"maxiter": 40}}
            x, before = optimize.minimize(lambda x: np.log(self.cost(np.exp(x), power)), x, **options).x, x
            if np.abs(x - before).max() < 0.98 * reach:
                break
        return (self.cost(np.exp(x), power) if not limits or room(x).min() > -1e-3 else np.inf), np.exp(x)

    @functools.cached_property
    def optimum(self):
        """The least cost from several starts, for each choice of the catalogue."""
        rng, found = np.random.default_rng(0), []
        for choice in self.choices if self.kind == "catalogue" else [None]:
            bounds = np.array([self.lower, self.upper])
            bounds[:, 0] = choice or bounds[:, 0]
            for k in range((3 if choice else 8) if self.is_redundant else 1):
                start = np.clip(1.4 * np.exp(rng.uniform(-0.5, 0.6, self.size) * bool(k)), *bounds)
                while self.probabilities(start, 11).max() > 10 * self.target and (start < bounds[1]).any():
                    start = np.minimum(1.2 * start, bounds[1])
                found.append((*self.local_optimum(start, bounds, 11), bounds))
        found.sort(key=lambda item: item[0])
        distinct = {tuple(np.log(x).round(1)): (x, box) for cost, x, box in found if cost < 1.03 * found[0][0]}
        return min(self.local_optimum(x, box, 15)[0] for x, box in list(distinct.values())[:3])


def _of_cut_sets(sets, chances):
    """By conditioning on one mode after another."""
    if not sets or not all(sets):
        return float(bool(sets))
    k = sets[0][0]
    failed, safe = [tuple(j for j in own if j != k) for own in sets], [own for own in sets if k not in own]
    return chances[k] * _of_cut_sets(failed, chances) + (1 - chances[k]) * _of_cut_sets(safe, chances)


def refereed(case, result):
    """The true cost over that of the best design, and over that of the nearest local optimum; and the true risk.

    The risk is the largest probability over its target.
    """
    design, bounds = np.array(list(result.design.values())), np.array([case.lower, case.upper])
    risk, cost = 0.0 if case.kind == "risk" else case.probabilities(design, 19).max() / case.target, case.cost(design)
    if cost < 1.003 * case.optimum:
        return cost / case.optimum, cost / case.optimum, risk
    bounds[:, 0] = design[0] if case.kind == "catalogue" else bounds[:, 0]
    nearest = case.local_optimum(design, bounds, 15, reach=0.1)[0] if case.is_redundant else case.optimum
    return cost / case.optimum, cost / nearest, risk
