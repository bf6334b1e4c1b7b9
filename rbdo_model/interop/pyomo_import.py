"""A deterministic Pyomo model as a reliability-based one."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from rbdo_model.aliases import Formula, Label, Node, Operand, Option, PyomoObject, Scalar
from rbdo_model.errors import ModelError, require, unknown
from rbdo_model.language.algebra import functions
from rbdo_model.language.algebra.expression import CONTINUOUS, DISCRETE, RANDOM, STATE, Comparison, kinds_of
from rbdo_model.language.algebra.operations import ELEMENTARY
from rbdo_model.language.dependence import dependence
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import reliability as reliability_of
from rbdo_model.language.variables import at_mean
from rbdo_model.report.result import Result

Kinds: TypeAlias = tuple[type, ...]
Settings: TypeAlias = Mapping[PyomoObject, Option] | Iterable[tuple[PyomoObject, Option]]  # by component or name

_OPERATIONS: dict[str, Formula] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms, 0.0),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "max": functions.maximum,
    "min": functions.minimum,
    "Expr_if": functions.where,
    "log10": functions.log10,
    **{op.pyomo: functions.lifted(op) for op in ELEMENTARY.values() if op.pyomo},
}
_TRANSFORMATIONS = {
    "ContinuousSet": "Discretize it first, with 'dae.finite_difference' or 'dae.collocation'.",
    "Arc": "Apply the transformation 'network.expand_arcs' first.",
    "Disjunction": "Apply the transformation 'gdp.bigm' or 'gdp.hull' first.",
}


class PyomoModel(Model):
    """A Model made from a Pyomo one, which it leaves untouched until `load`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.pyomo_variables: dict[str, PyomoObject] = {}

    def load(self, result: Result) -> None:
        """Write the design, and the states at the means, into the Pyomo model's variables."""
        values = {**result.design, **result.states}
        if set(values) != set(self.pyomo_variables):
            raise ModelError(
                f"This result is of {result.model!r}, with other variables. Load a result of {self.name!r}."
            )
        for name, variable in self.pyomo_variables.items():
            variable.set_value(values[name], skip_validation=True)


def _members(block: PyomoObject, key: PyomoObject, kinds: Kinds, role: str) -> list[tuple[Label, PyomoObject]]:
    """The (index, member) pairs of a component that is given by name or as itself."""
    component = block.find_component(key) if isinstance(key, str) else key
    if getattr(component, "ctype", None) not in kinds or component.model() is not block.model():
        raise unknown(role, getattr(key, "name", key), [item.name for item in block.component_objects(kinds)])
    if not getattr(component.parent_component(), "mutable", True):
        raise ModelError(
            f"The Param {component.name!r} is fixed in the expressions already. Declare it with mutable=True."
        )
    return list(component.items()) if component.is_indexed() else [(None, component)]


def _assigned(block: PyomoObject, given: Settings, kinds: Kinds, role: str) -> Iterator[tuple[PyomoObject, Option]]:
    """Each member with its setting. A mapping as a setting picks members by index."""
    for key, setting in given.items() if hasattr(given, "items") else given:
        members = dict(_members(block, key, kinds, role))
        for index in setting if isinstance(setting, Mapping) else members:
            if index not in members:
                raise unknown(f"index of {getattr(key, 'name', key)}:", index, members)
            yield members[index], setting[index] if isinstance(setting, Mapping) else setting


def _is_absent(side: Scalar | None, infinity: float) -> bool:
    return side is None or (isinstance(side, float) and side == infinity)


class _Translator:
    def __init__(self, block: PyomoObject, random: Settings, states: Iterable[PyomoObject]) -> None:
        self.pyo, self.model = require("pyomo.environ", "pyomo"), PyomoModel(block.name)
        self._known: dict[int, Scalar] = {}
        self._alive: list[PyomoObject] = []  # so that no id is used twice
        self._states = {id(member) for key in states for _, member in _members(block, key, (self.pyo.Var,), "state")}
        for member, law in _assigned(block, random, (self.pyo.Param, self.pyo.Var), "uncertain parameter"):
            designed = member.is_variable_type() and not member.fixed
            follows = callable(law) and not hasattr(law, "ppf")
            if designed and not follows:
                raise ModelError(
                    f"The Var {member.name!r} needs a function from its value to a distribution, such as lambda d: "
                    "rb.Normal(mean=d, cov=0.01)."
                )
            nominal = self.leaf(member) if designed else self.pyo.value(member) if follows else None
            name = f"actual {member.name}" if designed else member.name
            self._known[id(member)] = self.model.random(name, law(nominal) if follows else law)

    def leaf(self, node: PyomoObject) -> Scalar:
        if node.is_variable_type() and not node.fixed:
            self.model.pyomo_variables[node.name] = node
            return self._variable(node)
        value = float(self.pyo.value(node))
        if node.is_parameter_type() and hasattr(node, "parent_component") and not math.isinf(value):
            return self.model.parameter(node.name, value)
        return value

    def _variable(self, node: PyomoObject) -> Scalar:
        low, high = (None if bound is None else self.expression(bound, node) for bound in (node.lower, node.upper))
        if (kinds_of(low) | kinds_of(high)) & RANDOM:
            raise ModelError(
                f"A bound of {node.name!r} is uncertain. State it as a Constraint, and give that a target."
            )
        start = node.value
        if start is not None and node.bounds != (None, None):
            start = float(np.clip(start, *node.bounds))
        if id(node) in self._states:
            return self.model.state(node.name, lower=low, upper=high, start=start)
        choices = None
        if not (node.is_continuous() or node.is_integer()):
            if not node.domain.isfinite():
                raise ModelError(
                    f"The domain of {node.name!r} cannot be translated. Use an interval, integers or a finite set."
                )
            choices = list(node.domain)
        integer = node.is_integer()
        return self.model.design(node.name, lower=low, upper=high, start=start, integer=integer, choices=choices)

    def expression(self, root: PyomoObject, holder: PyomoObject) -> Scalar:
        """Arguments first, on a stack of our own: a recurrence of named Expressions may be of any depth."""
        pending = [root]
        while pending:
            node = pending.pop()
            if self._is_known(node):
                continue
            args = node.args if node.is_expression_type() else ()
            if waiting := [arg for arg in args if not self._is_known(arg)]:
                pending += [node, *reversed(waiting)]
                continue
            self._alive.append(node)
            self._known[id(node)] = self._operation(node, holder) if node.is_expression_type() else self.leaf(node)
        return self._translated(root)

    def _is_known(self, node: PyomoObject) -> bool:
        return not hasattr(node, "is_expression_type") or id(node) in self._known

    def _translated(self, node: PyomoObject) -> Scalar:
        return self._known[id(node)] if hasattr(node, "is_expression_type") else float(node)

    def _operation(self, node: PyomoObject, holder: PyomoObject) -> Operand:
        args: list[Node] = [self._translated(arg) for arg in node.args]
        if node.is_named_expression_type():
            return args[0]
        kind = type(node).__name__
        if kind in ("InequalityExpression", "RangedExpression"):
            strict = np.broadcast_to(node.strict, len(args) - 1)
            links = [a < b if own else a <= b for a, b, own in zip(args, args[1:], strict)]
            return functools.reduce(operator.and_, links)
        if kind == "EqualityExpression":
            return args[0] == args[1]
        name = node.getname()
        if name not in _OPERATIONS or "External" in kind:
            raise ModelError(
                f"{holder.name!r} uses {name!r} ({kind}), which cannot be translated. Rewrite it algebraically."
            )
        return _OPERATIONS[name](*args)

    def constraint(self, row: PyomoObject, target: float | None) -> bool:
        """Add one constraint. Returns whether it took the target."""
        parts: list[Node] = [None if x is None else self.expression(x, row) for x in row.to_bounded_expression()]
        low, body, high = parts
        kinds = kinds_of(body) | kinds_of(low) | kinds_of(high)
        if row.equality:
            return self._equality(row, Comparison(body, "==", high), kinds, target)
        stated = ((">=", low, -math.inf), ("<=", high, math.inf))
        sides = [Comparison(body, relation, side) for relation, side, free in stated if not _is_absent(side, free)]
        if target is None or not kinds & RANDOM or not sides:
            for side in sides:
                name = row.name if len(sides) == 1 else f"{row.name} ({'lower' if side.relation == '>=' else 'upper'})"
                self.model.subject_to(Comparison(at_mean(side.left), side.relation, at_mean(side.right)), name=name)
            return False
        first = sides[0]
        if len(sides) == 1:
            broken = Comparison(body, "<" if first.relation == ">=" else ">", first.right)
        else:
            broken = functions.maximum(*(s.margin for s in sides)) > 0
        self.model.subject_to(reliability_of(self.model.failure(row.name, broken)) >= target, name=row.name)
        return True

    def _equality(self, row: PyomoObject, equation: Comparison, kinds: int, target: float | None) -> bool:
        if target is not None:
            raise ModelError(
                f"{row.name!r} is an equality, which cannot have a reliability. Give targets to inequalities."
            )
        if kinds & STATE:
            self.model.couple(equation)
        elif kinds & (CONTINUOUS | DISCRETE):
            raise ModelError(
                f"The equality {row.name!r} contains the uncertain {dependence([equation.margin]).variables[0]}. "
                "List the variables that it determines in states=, so that they follow each random outcome."
            )
        else:
            self.model.subject_to(equation, name=row.name)
        return False


def _require_translatable(block: PyomoObject, pyo: PyomoObject) -> None:
    if not isinstance(block, pyo.Block) or not block.is_constructed():
        raise ModelError("from_pyomo needs a ConcreteModel, or an instance from create_instance().")
    known = {pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Suffix}
    known |= {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction}
    for component in block.component_objects(active=True):
        kind = component.ctype.__name__
        # A port has no equations of its own, and a discretized set is a plain one.
        if (
            component.ctype in known
            or kind == "Port"
            or (kind == "ContinuousSet" and component.get_discretization_info())
        ):
            continue
        advice = _TRANSFORMATIONS.get(kind, "Transform or deactivate it.")
        raise ModelError(f"{component.name!r} is a {kind}, which cannot be translated. {advice}")


def from_pyomo(model: PyomoObject, *, random: Settings, reliability: Settings, states: PyomoObject = ()) -> PyomoModel:
    """Turn a Pyomo model into ours. Whatever gets no reliability is taken at the means.

    Args:
        model: A ConcreteModel. Its components are given by name, or as themselves.
        random: For each uncertain mutable Param: a distribution, or a function from its value to one.
        reliability: For chosen inequality Constraints: the probability with which each must hold.
        states: The Vars that equalities determine, so that they follow each random outcome.

    Example:
        >>> import pyomo.environ as pyo
        >>> p = pyo.ConcreteModel()
        >>> p.area, p.pull = pyo.Var(bounds=(1, 9)), pyo.Param(initialize=20, mutable=True)
        >>> p.weight, p.holds = pyo.Objective(expr=p.area), pyo.Constraint(expr=p.pull <= 10 * p.area)
        >>> ours = rb.from_pyomo(p, random={"pull": rb.Normal(mean=20, std=4)}, reliability={"holds": 0.999})
    """
    pyo = require("pyomo.environ", "pyomo")
    _require_translatable(model, pyo)
    translator = _Translator(model, random, [states] if isinstance(states, str) else states)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise ModelError(
            f"{model.name!r} has the active objectives {[item.name for item in objectives]}. Keep exactly one."
        )
    goal = at_mean(translator.expression(objectives[0].expr, objectives[0]))
    (translator.model.minimize if objectives[0].is_minimizing() else translator.model.maximize)(goal)
    targets = {id(row): (row, target) for row, target in _assigned(model, reliability, (pyo.Constraint,), "constraint")}
    rows = model.component_data_objects(pyo.Constraint, active=True)
    limited = {r.parent_component().name for r in rows if translator.constraint(r, targets.get(id(r), (None, None))[1])}
    for row, _ in targets.values():
        if row.parent_component().name not in limited:
            raise ModelError(
                f"{row.parent_component().name!r} has a target, but is inactive or has nothing uncertain in it. "
                "Check random=."
            )
    translator.model.coupling.matching()
    return translator.model
