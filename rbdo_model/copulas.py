"""The copulas that `m.copula` takes."""

from rbdo_model.language.distributions.copulas import Clayton, Frank, Gumbel, Student

__all__ = ["Clayton", "Frank", "Gumbel", "Student"]
