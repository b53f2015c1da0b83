"""`quantreg`: from a formula and a raw table to a summary."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from ..estimators.quantile_regressor import SketchedQuantileRegressor
from ..summaries.describe import Options, describe
from ..summaries.summarize import summarize
from ..summaries.summary import Summary
from .columns import for_evaluation, names_of, read_columns
from .encoder import FormulaEncoder
from .evaluation import response_of
from .parts import Parts, Use, merged, uses_in


def quantreg(
    formula: str,
    data: Any,
    quantile: ArrayLike = 0.5,
    *,
    weights: str | None = None,
    weight_type: str | None = None,
    clusters: str | list[str] | None = None,
    method: str = "adaptive",
    **options: Any,
) -> Summary:
    """Fit a quantile regression to a raw table, and return its table of coefficients.

    It needs the `formulaic` package. **A formula is code**, so never take one from a
    stranger. The table's names and labels are never evaluated. See :doc:`/formulas`.

    Parameters
    ----------
    formula : str
        Such as ``"np.log(wage) ~ education + C(region) | firm + year"``. What follows
        ``|`` are fixed effects, which are fitted but not shown.
    data : pandas or polars DataFrame
        Rows that lack a value which the call uses are dropped, and counted.
    quantile : float or list of float, default=0.5
        Between 0 and 1.
    weights : str, default=None
        The name of a column of non-negative weights.
    weight_type : {"frequency", "sampling"}, default=None
        Required with `weights`. See :func:`summarize`.
    clusters : str or list of two str, default=None
        The name of a column of cluster labels, or two to cluster in two ways.
    method : {"adaptive", "kernel", "nid", "iid", "bootstrap"}, default="adaptive"
        How the covariance is estimated.
    **options : dict
        Other arguments of :func:`summarize`, such as `level` or `n_jobs`. Here
        `random_state` is 0 unless it is given.

    Returns
    -------
    summary : Summary
        Its `model` predicts from a raw table, and `n_dropped` counts the dropped rows.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_lpsketch import quantreg
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"x": rng.random(5_000), "town": ["Ayr", "Ely"] * 2_500})
    >>> data["y"] = 2 * data["x"] + rng.laplace(0, 0.2, 5_000)
    >>> summary = quantreg("y ~ x + town", data)
    >>> summary.names
    ['intercept', 'x', 'town[T.Ely]']
    >>> summary.model.predict(pd.DataFrame({"x": [0.5], "town": ["Ely"]})).round(1)
    array([1.])
    """
    ways, weight = _names("clusters", clusters, 2), _names("weights", weights, 1)
    regressor = SketchedQuantileRegressor(quantile, eps=0, n_jobs=options.get("n_jobs"))
    absorb = options.pop("absorb", None)
    checked = _checked(
        regressor, bool(weight), weight_type=weight_type, method=method, **options
    )

    columns = [name for name in names_of(data) if name not in weight]
    parts = Parts.of(formula, columns)
    response = uses_in(parts.response, names_of(data))
    features = merged(uses_in(parts.terms, names_of(data)), parts.effect_uses)
    others = merged(dict.fromkeys(weight, Use.ALONE), dict.fromkeys(ways, Use.LABEL))
    table = _complete_rows(data, merged(response, features, others))
    y, X = response_of(parts.response, table, response), table[list(features)]
    sample_weight = _weights(table, weight[0]) if weight else None
    labels = [table[name].astype("category").cat.codes.to_numpy() for name in ways]

    encoder = FormulaEncoder(formula)
    design = encoder.fit_transform(X)
    regressor.set_params(fit_intercept=encoder.fit_intercept_)
    absorb = [absorb] if np.isscalar(absorb) else [] if absorb is None else list(absorb)
    absorb += range(encoder.n_shown_, design.shape[1])
    both = np.column_stack(labels) if labels else None
    summary = describe(
        [encoder], regressor, design, y, sample_weight, both, absorb, checked
    )
    summary.model = Pipeline([("formula", encoder), ("regressor", regressor)])
    summary.n_dropped = len(data) - len(table)
    summary._effect_names = [":".join(names) for names in parts.effects]
    summary._cluster_names = ways
    return summary


def _checked(regressor: Any, is_weighted: bool, **options: Any) -> Options:
    known = inspect.signature(Options.checked).parameters
    defaults = inspect.signature(summarize).parameters
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"quantreg has no argument {unknown[0]!r}.")
    chosen = {
        name: defaults[name].default for name in known if name in defaults
    } | options
    # Where the optimum is not unique, the same call should print the same table.
    chosen["random_state"] = chosen["random_state"] or 0
    return Options.checked(regressor, is_weighted, **chosen)


def _names(argument: str, value: Any, most: int) -> list[str]:
    names = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if len(names) > most or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"{argument} must be the name of a column of the table"
            + (", or a list of two names." if most == 2 else ".")
        )
    return list(names)


def _complete_rows(data: Any, uses: dict[str, Use]) -> Any:
    table = read_columns(data, uses, checks_text=True)
    is_missing = table.isna()
    if (is_dropped := is_missing.any(axis=1)).all():
        counts = is_missing.sum()
        raise ValueError(
            f"No row is complete: {counts.idxmax()!r} is missing in {counts.max():,} of "
            f"the {len(table):,} rows."
        )
    return table[~is_dropped].reset_index(drop=True) if is_dropped.any() else table


def _weights(table: Any, name: str) -> Any:
    if table[name].dtype.kind not in "biuf":
        raise ValueError(f"The weights in {name!r} must be numbers.")
    return for_evaluation(table, {name: Use.ALONE})[name].to_numpy(float)
