"""Answers that owe nothing to the library."""

from html.parser import HTMLParser

import numpy as np
from scipy import stats


def scipy_law(family, mean, std):
    if family == "Lognormal":
        sigma = np.sqrt(np.log1p((std / mean) ** 2))
        return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    if family == "Gumbel":
        scale = std * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    return stats.uniform(mean - std * 3**0.5, std * 12**0.5) if family == "Uniform" else stats.norm(mean, std)


def crude_monte_carlo(problem, design, samples):
    """Each limit state's failure rate. The problems correlate normal variables only."""
    rng, failures, block = np.random.default_rng(99), {}, 500_000
    for _ in range(samples // block):
        scores = {}

        def random(name, family, mean, std, scores=scores):
            if family != "Normal":
                return scipy_law(family, mean, std).rvs(block, random_state=rng)
            scores[name] = rng.standard_normal(block)
            for first, second, rho in problem.correlations:
                if second == name:
                    scores[name] = rho * scores[first] + np.sqrt(1 - rho**2) * scores[name]
            return mean + std * scores[name]

        for name, g in problem.state(random, *design.values())[1].items():
            failures[name] = failures.get(name, 0) + np.count_nonzero(g <= 0)
    return {name: count / samples for name, count in failures.items()}


def central_difference(function, x, step=1e-6):
    x = np.asarray(x, dtype=float)
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]).T


class Spy:
    """A solver that keeps each NLP, and hands it on."""

    def __init__(self, solver):
        self.solver, self.seen = solver, []

    def solve(self, nlp):
        self.seen.append(nlp)
        return self.solver.solve(nlp)


def assert_exact_derivatives(nlp, tolerance=2e-5, step=1e-6):
    rng = np.random.default_rng(0)
    x = nlp.start * (1 + 1e-3 * rng.standard_normal(len(nlp.start)))
    weights = rng.standard_normal(len(nlp.constraint_lower))
    jacobian = nlp.jacobian(x).toarray()
    assert np.abs(jacobian - central_difference(nlp.constraints, x, step)).max() <= tolerance * np.abs(jacobian).max()
    numeric = central_difference(lambda y: nlp.gradient(y) + nlp.jacobian(y).T @ weights, x, 10 * step)
    assert np.abs(nlp.hessian(x, weights).toarray() - np.tril(numeric)).max() <= tolerance * np.abs(numeric).max()


class Page(HTMLParser):
    """What a browser would find in some HTML: its tags, links, text, and the cells of each row of a table."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.rows, self.text, self._in_cell = [], [], [], "", False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data
