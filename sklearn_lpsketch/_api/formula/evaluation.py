"""Let formulaic evaluate terms, and turn whatever goes wrong into a plain error."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import arguments
from .columns import for_evaluation
from .parts import Use


def evaluated(spec: Any, table: Any) -> tuple[Any, Any]:
    """Return a matrix of finite floats, and the spec with what it has learned."""
    errors = arguments.optional("formulaic.errors", "quantreg")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # formulaic would go on with zeros for the dummies of an unknown level.
        warnings.simplefilter("error", errors.DataMismatchWarning)
        try:
            found = spec.get_model_matrix(table, context={})
        except errors.DataMismatchWarning as error:
            cause = str(error).partition(" They are")[0]
            raise ValueError(f"The formula cannot be evaluated. {cause}") from error
        except (errors.FormulaicError, TypeError, ValueError) as error:
            raise ValueError(f"The formula cannot be evaluated. {error}") from error
    matrix, spec = found.__wrapped__, found.model_spec
    matrix = (sp.csc_array if sp.issparse(matrix) else np.asarray)(
        matrix, dtype=np.float64
    )
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        wrong = sp.coo_array(matrix)
        counts = np.bincount(wrong.col[~np.isfinite(wrong.data)])
        raise ValueError(
            f"{spec.column_names[counts.argmax()]!r} is not finite in {counts.max():,} "
            "rows. Drop those rows, or change the term."
        )
    return matrix, spec


def new_spec(terms: Any, table: Any) -> Any:
    """Return formulaic's plan for these terms, with sparse output if any has dummies."""
    has_dummies = any(kind.kind == "O" for kind in table.dtypes) or any(
        factor.expr.startswith("C(") for term in terms for factor in term.factors
    )
    return arguments.optional("formulaic", "quantreg").ModelSpec(
        terms, na_action="raise", output="sparse" if has_dummies else "numpy"
    )


def response_of(terms: Any, table: Any, uses: dict[str, Use]) -> Any:
    """Return the response as a pandas Series with the formula's name for it."""
    name, own = ":".join(f.expr for f in terms[0].factors), for_evaluation(table, uses)
    is_text = any(own[k].dtype == "category" for k in uses)
    if not is_text:
        matrix, spec = evaluated(new_spec(terms, own), own)
    if is_text or spec.factor_contrasts or matrix.shape[1] != 1:
        raise ValueError(
            f"The response {name!r} must be one number in each row, not text or labels."
        )
    values = matrix.toarray() if sp.issparse(matrix) else matrix
    return arguments.optional("pandas", "quantreg").Series(values[:, 0], name=name)
