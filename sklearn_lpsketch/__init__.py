"""ℓp subspace embeddings, and robust regression that proves its answer."""

from ._api.curves.additive import AdditiveQuantileRegressor
from ._api.estimators.coreset import CoresetRegressor
from ._api.estimators.drop_in import QuantileRegressor
from ._api.estimators.embeddings import (
    DenseEmbeddingTransformer,
    SparseEmbeddingTransformer,
)
from ._api.estimators.lp_regressor import SketchedLpRegressor
from ._api.estimators.path import QuantilePath, quantile_path
from ._api.estimators.pinball import pinball_scorer
from ._api.estimators.quantile_cv import SketchedQuantileRegressorCV
from ._api.estimators.quantile_regressor import SketchedQuantileRegressor
from ._api.estimators.sampler import LpRowSampler
from ._api.formula.encoder import FormulaEncoder as FormulaEncoder  # pickles name it
from ._api.formula.quantreg import quantreg
from ._api.functions import (
    Hyperplane,
    best_fit_hyperplane,
    conditioning_matrix,
    embedding_distortion,
    leverage_scores,
    low_rank_approximation,
    stable_rvs,
)
from ._api.many.fits import Fits
from ._api.many.functions import fit_by_group, fit_rolling
from ._api.stored import keep_old_module_names as _keep_old_module_names
from ._api.summaries.summarize import summarize
from ._api.summaries.summary import Summary
from ._api.summaries.wald import WaldTest
from ._version import __version__ as __version__

__all__ = [
    "AdditiveQuantileRegressor",
    "CoresetRegressor",
    "DenseEmbeddingTransformer",
    "Fits",
    "Hyperplane",
    "LpRowSampler",
    "QuantilePath",
    "QuantileRegressor",
    "SketchedLpRegressor",
    "SketchedQuantileRegressor",
    "SketchedQuantileRegressorCV",
    "SparseEmbeddingTransformer",
    "Summary",
    "WaldTest",
    "best_fit_hyperplane",
    "conditioning_matrix",
    "embedding_distortion",
    "fit_by_group",
    "fit_rolling",
    "leverage_scores",
    "low_rank_approximation",
    "pinball_scorer",
    "quantile_path",
    "quantreg",
    "stable_rvs",
    "summarize",
]

_keep_old_module_names()
