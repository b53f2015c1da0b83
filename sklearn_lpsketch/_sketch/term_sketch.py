"""A term's rows beside a sketch of the data, each as long as it matters to the fit."""

from dataclasses import dataclass

import numpy as np

from .._objective.terms import Kind
from .._proof.rank import NullSpace
from .._proof.term_rows import TermRows
from .._rows.matrix import Array, Matrix, scale_columns, scale_rows, stack_rows


@dataclass(frozen=True)
class TermSketch:
    """Inequalities that are not `binding` only give loose directions their scale."""

    rows: TermRows
    y_scale: float
    is_binding: bool

    def matrix(self, null: NullSpace, loose: Array) -> Matrix:
        """Return the rows times E, with their weights. `loose` masks its columns."""
        term, total = self.rows.term, self.rows.total_weight
        factor = self.rows.weight ** (1 / term.p)
        if (plq := self.rows.plq(self.y_scale)) is not None:
            # No row need be longer than a whole column, as it then decides a direction.
            strength = np.minimum(plq.upper, np.sqrt(total * plq.curvature))
            factor[-len(plq) :] = np.minimum(strength, total ** (1 / term.p))
        matrix = scale_rows(self.rows.matrix(null), factor)
        count = int(np.count_nonzero(term.kind == Kind.INEQUALITY))
        if self.is_binding or not count:
            return matrix
        return stack_rows([matrix[:-count], scale_columns(matrix[-count:], 1.0 * loose)])

    def below(
        self, sketch: Matrix, null: NullSpace, loose: Array
    ) -> tuple[Matrix, Matrix]:
        """Return the sketch times E with the term's rows below it, and those rows."""
        own, is_read = self.matrix(null, loose), np.ones(sketch.shape[1])
        is_read[null.dropped] = 0.0
        return stack_rows([scale_columns(sketch, is_read), own]), own
