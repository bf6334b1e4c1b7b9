"""What a result records of its origin: the call that repeats it, and a digest of the model that it is for."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping

import numpy as np

from rbdo_model.aliases import Node, Option
from rbdo_model.language.algebra.expression import Comparison
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.model_text import distribution_text
from rbdo_model.language.statistics import IndexStatistic
from rbdo_model.language.variables import RandomVariable
from rbdo_model.report.result import Result


def _python(value: Option) -> str:
    """An argument as it would be typed, after `import rbdo_model as rb`."""
    if isinstance(value, Result):
        return _python(value.design)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{getattr(key, 'name', key)!r}: {_python(own)}" for key, own in value.items()) + "}"
    if not type(value).__module__.startswith("rbdo_model."):
        return repr(np.asarray(value).tolist() if hasattr(value, "__array__") else value)
    if dataclasses.is_dataclass(value):
        given = (
            f"{field.name}={_python(getattr(value, field.name))}" for field in dataclasses.fields(value) if field.init
        )
        return f"rb.{type(value).__name__}({', '.join(given)})"
    return f"rb.{value!r}"


def with_origin(result: Result, model: Model, function: str, **arguments: Option) -> Result:
    """The `arguments` are those of the call that can change its answer. None stands for one that was left out."""
    given = ", ".join(f"{name}={_python(value)}" for name, value in arguments.items() if value is not None)
    return dataclasses.replace(result, call=f"rb.{function}(model, {given})", model_digest=model_digest(model))


def model_digest(model: Model) -> str:
    """Of the objective, the constraints, and the events and distributions that they rest on.

    It leaves out labels, bounds and the values of parameters, and cannot see into a simulator.
    """
    if "digest" not in model.compiled:
        text = "\n".join(_statements(model))
        model.compiled["digest"] = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
    return model.compiled["digest"]


def _digest_of(numbers: np.ndarray) -> str:
    """In single precision, since the last digits differ between machines."""
    with np.errstate(all="ignore"):
        return hashlib.sha256(np.asarray(numbers, dtype="<f4").tobytes()).hexdigest()


def _statements(model: Model) -> Iterator[str]:
    nodes: list[Node] = reachable([model.objective, *(constraint.margin for constraint in model.constraints.values())])
    places = {node: k for k, node in enumerate(nodes)}

    def term(item: Node) -> str:
        """Ten digits, since the last ones differ between machines."""
        return f"{item:.10g}" if isinstance(item, float) else f"#{places.get(item)}"

    yield f"{model.maximizes} {term(model.objective)}"
    yield from (f"{name} {c.comparison.relation} {term(c.margin)}" for name, c in model.constraints.items())
    yield from (term(equation.margin) for equation in model.coupling.equations if equation.margin in places)
    for op in dict.fromkeys(node.op for node in nodes if node.op):
        yield from map(_digest_of, op.constants())
    for node in nodes:
        if choice := getattr(node, "choice", None):
            yield _digest_of(choice.values[node])
        yield " ".join([node.op.name, *map(term, node.args)]) if node.op else node.name
        if isinstance(node, RandomVariable):
            law = node.distribution  # its text is rounded, and shows only the start of a list
            listed = [*getattr(law, "probabilities", ()), *(() if law.data is None else law.data.tolist())]
            yield " ".join(map(term, [*law.inputs, *listed]))
            partners = (f"{other.name} {term(rho)}" for other, rho in node.correlations.items())
            yield " ".join([distribution_text(node), repr(node.copula), repr(node.field), *partners])
        elif isinstance(node, IndexStatistic):
            for event in node.event.walk():
                yield term(event.margin) if isinstance(event, Comparison) else event.definition()
