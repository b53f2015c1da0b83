"""The first step of `quantreg`'s model: from a raw table to a design matrix."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_is_fitted

from ..._rows.matrix import Array
from .. import arguments
from ..estimators.unproved import listed
from ..inputs.labels import row_keys
from ..stored import PublicEstimator
from .columns import for_evaluation, names_of, read_columns
from .evaluation import evaluated, new_spec
from .levels import Levels
from .parts import Parts, Use, merged, uses_in


class FormulaEncoder(PublicEstimator):
    """Makes the columns of a formula's right side, and then the dummies of its effects.

    A level that `fit` never saw is replaced by the commonest one, with a warning.
    It is no `TransformerMixin`, so that `set_config` cannot ask it for a dense table.

    Attributes
    ----------
    fit_intercept_ : bool
        Whether the regressor must add an intercept. It need not if the formula has none,
        or nothing else.
    n_shown_ : int
        How many columns come before the effects' dummies.
    """

    def __init__(self, formula: str = "") -> None:
        self.formula = formula

    def fit(self, X: Any, y: Any = None) -> Self:
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        parts = Parts.of(self.formula, names_of(X))
        uses = uses_in(parts.terms, names_of(X))
        table = _complete(X, merged(uses, parts.effect_uses), checks_text=True)
        own = for_evaluation(table, uses)
        factors = [
            Levels.of(own, [name])[0]
            for name, use in uses.items()
            if use == Use.LABEL or own[name].dtype == "category"
        ]
        effects = [Levels.of(table, columns) for columns in parts.effects]
        matrix, spec = evaluated(new_spec(parts.terms, own), own)
        if not (matrix.shape[1] or effects):
            raise ValueError(f"The formula {self.formula!r} has no term to fit.")
        has_more = matrix.shape[1] > 1 or any(levels.size > 1 for levels, _ in effects)
        # Only plain types are kept, so that a pickle names no private class.
        self._uses = {name: use.value for name, use in uses.items()}
        self._is_text = {name: own[name].dtype.kind == "O" for name in uses}
        self._factors = [tuple(levels) for levels in factors]
        self._effects = [tuple(levels) for levels, _ in effects]
        self._spec, self._has_intercept = spec, parts.has_intercept
        self.fit_intercept_ = parts.has_intercept and has_more
        self.n_shown_ = matrix.shape[1] - self.fit_intercept_
        return self._joined(matrix, [numbers for _, numbers in effects])

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        pandas = arguments.optional("pandas", "quantreg")
        uses = {name: Use(value) for name, value in self._uses.items()}
        effects = list(map(Levels._make, self._effects))
        labels = {name: Use.LABEL for levels in effects for name in levels.columns}
        table = _complete(X, merged(uses, labels), checks_text=False)
        own = for_evaluation(table, uses)
        for name, was_text in self._is_text.items():
            if was_text != (own[name].dtype.kind == "O") and uses[name] != Use.LABEL:
                kinds = ["numbers", "text"]
                raise ValueError(
                    f"The column {name!r} had {kinds[was_text]} in the fit, but has "
                    f"{kinds[not was_text]} here."
                )
        for levels in map(Levels._make, self._factors):
            codes = levels.numbers(own)
            own[levels.name] = pandas.Categorical.from_codes(codes, levels.labels[0])
        numbers = [levels.numbers(table) for levels in effects]
        return self._joined(evaluated(self._spec, own)[0], numbers)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        check_is_fitted(self)
        names = list(self._spec.column_names[self._has_intercept :])
        for levels, first in self._kept_levels():
            names += [f"{levels.name}[{key}]" for key in row_keys(levels.labels)[first:]]
        return np.array(names or ["intercept"], object)

    def _kept_levels(self) -> list[tuple[Levels, int]]:
        """Each effect drops its first level, unless that stands in for an intercept."""
        return [
            (Levels._make(levels), int(self._has_intercept or k > 0))
            for k, levels in enumerate(self._effects)
        ]

    def _joined(self, matrix: Any, numbers: list[Array]) -> Any:
        parts = [matrix[:, int(self.fit_intercept_) :]]
        if not (numbers or sp.issparse(matrix)):
            return parts[0]
        for own, (levels, first) in zip(numbers, self._kept_levels(), strict=True):
            entries = np.ones(len(own)), own, np.arange(len(own) + 1)
            parts.append(sp.csr_array(entries, (len(own), levels.size))[:, first:])
        return sp.hstack([sp.csr_array(part) for part in parts], format="csr")


def _complete(X: Any, uses: dict[str, Use], checks_text: bool) -> Any:
    table = read_columns(X, uses, checks_text)
    if lacking := [name for name in uses if table[name].hasnans]:
        raise ValueError(
            f"The table has missing values in {listed(lacking)}. Drop those rows."
        )
    return table
