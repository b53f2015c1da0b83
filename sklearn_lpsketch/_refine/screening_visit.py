"""The arguments of the kernel that sums the gradient and picks rows near the fit."""

from dataclasses import dataclass
from typing import Any, Self

from .._kernels.arguments import Point
from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import KernelVisit, Result
from .bandwidth import Bandwidth
from .task import Task


@dataclass(frozen=True)
class ScreeningVisit(KernelVisit[Result]):
    kernel = "screen"

    loss: Loss
    target: int
    coef: Array
    dither: float
    dither_seed: int
    bandwidth: Bandwidth
    tail: float
    seed: int
    working_set: Array

    @classmethod
    def at(
        cls,
        task: Task,
        coef: Array,
        bandwidth: Bandwidth,
        tail: float,
        working_set: Array,
        *more: Any,
    ) -> Self:
        where = task.loss, task.target, coef, task.dither, task.dither_seed
        return cls(
            *where, bandwidth, tail, task.fresh_seed("screening"), working_set, *more
        )

    def arguments(self, block: Block) -> tuple[Any, ...]:
        point = Point(*block.lift(self.coef), self.dither, self.dither_seed)
        rule = self.bandwidth.rule(block, self.tail, self.seed)
        return block.response(self.target, self.working_set), self.loss, point, rule
