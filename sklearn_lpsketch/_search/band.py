"""The rows held in memory while the others are known only through sums."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._rows import random
from .._rows.frame import Coordinates
from .._rows.matrix import Array, Matrix, stack_rows, transpose
from .._rows.rows import Rows
from .._sketch.sampling import Sample
from .._solvers.loss import Loss
from .._solvers.problem import Design, Problem


@dataclass(frozen=True)
class Penalty:
    """``weight * sum(abs(coef)**p)``, written as rows whose target is zero."""

    matrix: Matrix
    weight: float

    @classmethod
    def of(cls, rows: Rows, weight: float, mirrored: bool) -> "Penalty":
        """An uneven loss needs `mirrored` rows, whose sides then average to one."""
        matrix = sp.eye_array(
            rows.storage.shape[1], rows.width, k=int(rows.frame.intercept), format="csr"
        )
        if mirrored:
            return cls(stack_rows([matrix, -matrix]), weight / 2)
        return cls(matrix, weight)


@dataclass(frozen=True)
class Band:
    """Sampled rows of the working matrix, followed by those of the penalty."""

    design: Design
    y: Array
    weight: Array
    inflation: Array
    index: Array

    @classmethod
    def of(cls, sample: Sample, penalty: Penalty | None) -> "Band":
        block = sample.block
        assert block.frame.coordinates is not None
        parts = block.matrix(), block.y, block.weight, sample.inflation, block.index
        return cls.penalised(*parts, block.frame.coordinates, penalty)

    @classmethod
    def penalised(
        cls,
        matrix: Matrix,
        y: Array,
        weight: Array,
        inflation: Array,
        index: Array,
        coordinates: Coordinates,
        penalty: Penalty | None,
    ) -> "Band":
        if penalty is not None:
            count = penalty.matrix.shape[0]
            matrix = stack_rows([matrix, coordinates.apply(penalty.matrix)])
            y = np.concatenate([y, np.zeros((count, y.shape[1]))])
            weight = np.concatenate([weight, np.full(count, penalty.weight)])
            inflation = np.concatenate([inflation, np.ones(count)])
            index = np.concatenate([index, 2**62 + np.arange(count)])
        return cls(Design(matrix, coordinates.cancellation), y, weight, inflation, index)

    def column_sums(self, factor: Array | float) -> Array:
        """Return each column's sum of magnitudes, weighted by ``weight * factor``."""
        return transpose(self.design.magnitude) @ (self.weight * factor)

    def take(self, rows: Array) -> "Band":
        parts = (self.y, self.weight, self.inflation, self.index)
        return Band(self.design.take(rows), *(part[rows] for part in parts))

    def own_problem(self, loss: Loss, target: int) -> Problem:
        """Return the problem of these rows alone, at their true weights."""
        return Problem(self.design, self.y[:, target], self.weight, loss)

    def inflated_problem(self, loss: Loss, target: int, dither: float = 0.0) -> Problem:
        """Return the problem in which these rows stand for all of them."""
        y = self.y[:, target]
        if dither:
            y = y + dither * random.jitter(self.index)
        return Problem(self.design, y, self.weight * self.inflation, loss)
