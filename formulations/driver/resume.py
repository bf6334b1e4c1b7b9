"""A model's first solution, kept so that a solve with other parameters needs no rebuild and starts warm."""

from __future__ import annotations

from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.problem import Program


class Anchor:
    """Every later solve starts from this same state, so its answer does not depend on the solves between."""

    def __init__(self, program: Program, task: Task) -> None:
        self.program, self._values, self._shape = program, task.values, program.shape()
        cells = [*program.builder.cells(), *program.shifts.values()]
        cells += [
            cell for owner in program.points.owners for block in owner.blocks for cell in (block.u, block.direction)
        ]
        self._cells = {cell: cell.value for cell in cells}

    @property
    def intact(self) -> bool:
        return self.program.shape() == self._shape

    def serves(self, task: Task) -> bool:
        return any(task.values[parameter] != self._values[parameter] for parameter in task.model.parameters)

    def resumed(self, task: Task) -> Program:
        program = self.program
        program.points.leads = {}
        for cell, value in self._cells.items():
            cell.value = value
        same_start = all(task.values[variable] == self._values[variable] for variable in task.model.design_variables)
        if same_start and not any(variable.follows_parameters for variable in program.design.unknowns):
            program.retarget(program.design.values() | {p: task.values[p] for p in task.model.parameters})
            program.statements.rescale(program.builder)
        else:
            program.start_at(task.values)
        return program
