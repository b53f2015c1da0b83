"""The rows held in memory, while the others are known only through sums."""

from dataclasses import dataclass

import numpy as np

from .._objective.loss import Loss
from .._proof.regression import Regression
from .._rows.block import Block
from .._rows.matrix import Array
from .._solvers.design import Design
from .._solvers.problem import Problem


@dataclass(frozen=True)
class WorkingSet:
    """Rows of the working matrix, followed by all the rows of the term."""

    regression: Regression
    block: Block  # the data's rows as stored
    design: Design
    weight: Array
    inverse_probability: Array  # with which each row was included

    @classmethod
    def of(
        cls,
        regression: Regression,
        block: Block,
        inverse_probability: Array | None = None,
    ) -> "WorkingSet":
        block = block.seen_through(regression.rows.frame)
        design, weight = regression.design(block)
        inverse = np.ones(design.n_rows)
        if inverse_probability is not None:
            inverse[: len(block)] = inverse_probability
        return cls(regression, block, design, weight, inverse)

    def __len__(self) -> int:
        return self.design.n_rows

    @property
    def n_term_rows(self) -> int:
        return len(self) - len(self.block)

    @property
    def is_certain(self) -> Array:
        """Which rows were sure to be included."""
        return self.inverse_probability == 1

    @property
    def variance_unit(self) -> float:
        """The mean ratio of a row's variance to its weight, for a slope of one.

        Weights above 1 may be counts of repeated rows, which have the smaller variance.
        """
        unit = np.minimum(self.weight, 1 / self.block.frame.weight_scale)
        return float(np.average(unit, weights=self.weight * self.inverse_probability))

    def padded(self, values: Array) -> Array:
        """Extend values for the data's rows with zeros for the term's."""
        if not self.n_term_rows:
            return values
        return np.concatenate([values, np.zeros(self.n_term_rows, values.dtype)])

    def problem(
        self, loss: Loss, target: int, negative_gradient: Array | None = None
    ) -> Problem:
        """Return the problem of these rows at their own weights."""
        centre, scale = self.block.frame.y_units(target)
        y = (self.block.stored_y[:, target] - centre) / scale
        if term_rows := self.regression.term_rows:
            y = np.concatenate([y, term_rows.targets(centre, scale)])
        loss = loss.symmetric_after(len(self.block), self.n_term_rows)
        term = self.n_term_rows, self.regression.plq(target)
        return Problem(self.design, y, self.weight, loss, negative_gradient, None, *term)

    def take(self, rows: Array) -> "WorkingSet":
        """Return these rows, which must end with all of the term's."""
        own = rows[: len(rows) - self.n_term_rows]
        block = self.block.take(own, self.design.crew)
        return WorkingSet.of(
            self.regression, block, self.inverse_probability[rows][: len(block)]
        )
