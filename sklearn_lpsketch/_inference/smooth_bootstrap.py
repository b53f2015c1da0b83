"""Bootstrap draws for p > 1: quasi-Newton steps for all the draws in each pass."""

from collections.abc import Callable, Sequence

import numpy as np

from .._refine.quasi_newton import Point, QuasiNewton
from .._rows.matrix import Array
from .._rows.rows import Rows
from .._solvers.factor import Factor
from .draws import Draw, gradient_pass
from .fitted import Fitted

# A draw is done when its gradient has fallen by this factor. Its loss is then within the
# square of that, times its whole decrease, of the optimum.
_CONVERGED = 1e-5
_MAX_PASSES = 30


def smooth_draws(
    rows: Rows,
    fit: Fitted,
    hessian: Factor,
    draws: Sequence[Draw],
    on_draw: Callable[[], None],
) -> Array:
    """Return a row of steps for each draw. It is NaN for one that did not converge."""
    searches = [QuasiNewton(hessian, 1.0) for _ in draws]
    steps, due = np.zeros((len(draws), rows.width)), np.arange(len(draws))
    enough = None
    for _ in range(_MAX_PASSES):
        # Each column is a negative gradient.
        descents = rows.run(
            gradient_pass(fit, [draws[k] for k in due.tolist()], steps[due].T)
        )
        sizes = np.sqrt(np.abs(np.einsum("ij,ij->j", descents, hessian.solve(descents))))
        enough = _CONVERGED * np.median(sizes) if enough is None else enough
        for k, descent, size in zip(due, descents.T, sizes, strict=True):
            if size <= enough:
                on_draw()
            else:
                steps[k] = searches[k].next_coef(Point(steps[k].copy(), descent))
        if not len(due := due[~(sizes <= enough)]):
            break
    steps[due] = np.nan
    return steps
