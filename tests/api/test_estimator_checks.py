"""scikit-learn's own conformance suite."""

import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_global_output_transform_pandas,
    check_set_output_transform_pandas,
    check_set_output_transform_polars,
    check_transformer_get_feature_names_out_pandas,
    parametrize_with_checks,
)

from sklearn_lpsketch import (
    AdditiveQuantileRegressor,
    CoresetRegressor,
    DenseEmbeddingTransformer,
    LpRowSampler,
    QuantileRegressor,
    SketchedLpRegressor,
    SketchedQuantileRegressor,
    SketchedQuantileRegressorCV,
    SparseEmbeddingTransformer,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore:fit keeps no rows"),
    pytest.mark.filterwarnings("ignore:The sketch has"),
]

DEFAULTS = [
    SketchedLpRegressor(1),
    SketchedLpRegressor(1.5),
    SketchedLpRegressor(2),
    SketchedLpRegressor(eps=0, alpha=0.01),
    SketchedQuantileRegressor(),
    SketchedQuantileRegressor(0.6, alpha=0.01),
    SparseEmbeddingTransformer(1),
    SparseEmbeddingTransformer(1.5),
    SparseEmbeddingTransformer(2),
    DenseEmbeddingTransformer(1.5),
    LpRowSampler(),
    CoresetRegressor(Ridge()),
    CoresetRegressor(SketchedLpRegressor(1.5), sampler=LpRowSampler(random_state=0)),
    SketchedQuantileRegressorCV(alphas=4),
    QuantileRegressor(alpha=0.01),
    SketchedQuantileRegressor(alpha=0.01, l1_ratio=0.5, positive=True),
    AdditiveQuantileRegressor(n_knots=4, cv=2),
    SketchedLpRegressor(1.5, bounds=(-100, 100)),
]


@parametrize_with_checks(DEFAULTS)
def test_defaults(estimator, check):
    check(estimator)


# Exact fits, because two samples of equivalent data agree only to within eps.
@parametrize_with_checks(
    [
        SketchedLpRegressor(1, sample_size=16, eps=0),
        SketchedLpRegressor(1.5, sample_size=16, eps=0),
        SketchedLpRegressor(2, sample_size=16),
        SketchedQuantileRegressor(
            0.6, sample_size=16, eps=0, n_rounds=2, conditioning="qr"
        ),
        LpRowSampler(sample_size=8),
    ]
)
def test_with_a_forced_sample(estimator, check):
    check(estimator)


ASSUME_ROWS_ARE_KEPT = dict.fromkeys(
    [
        "check_transformer_general",
        "check_transformer_data_not_an_array",
        "check_methods_subset_invariance",
        "check_methods_sample_order_invariance",
    ],
    "each row of the sketch mixes many rows of the data",
)


@parametrize_with_checks(
    [
        SparseEmbeddingTransformer(1, sketch_size=7),
        SparseEmbeddingTransformer(2, sketch_size=7),
        DenseEmbeddingTransformer(1.5, sketch_size=7),
    ],
    expected_failed_checks=lambda _: ASSUME_ROWS_ARE_KEPT,
)
def test_with_a_forced_sketch(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", DEFAULTS[::2], ids=str)
def test_column_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("kind", [SparseEmbeddingTransformer, DenseEmbeddingTransformer])
@pytest.mark.parametrize(
    "check",
    [
        check_global_output_transform_pandas,
        check_set_output_transform_pandas,
        check_set_output_transform_polars,
        check_transformer_get_feature_names_out_pandas,
    ],
)
def test_output_containers(kind, check):
    check(kind.__name__, kind())
