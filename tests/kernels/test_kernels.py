"""Each compiled kernel agrees with its NumPy reference, on every kind of storage."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_lpsketch._kernels import available, interior, reference, simplex, vertices
from sklearn_lpsketch._kernels.arguments import Columns, Point, Response, ScreeningRule

VERSIONS = available()
every_version = pytest.mark.parametrize("kernels", VERSIONS.values(), ids=VERSIONS)
compiled = pytest.mark.parametrize(
    "kernels", list(VERSIONS.values())[1:], ids=list(VERSIONS)[1:]
)
seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)
DTYPES = ["f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "?", "f2", ">f8"]


def sparse(X, value_type, index_type):
    X = sp.csr_array(X.astype(value_type))
    X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
    return X


def unaligned(X):
    raw = np.zeros(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    raw[...] = X
    return raw


STORAGES = [
    np.ascontiguousarray,
    np.asfortranarray,
    unaligned,
    lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    lambda X: np.c_[X, X][:, : X.shape[1]],
    lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    lambda X: Columns([column.copy() for column in X.T]),
    lambda X: sparse(X, np.float64, np.int32),
    lambda X: sparse(X, np.float32, np.int32),
    lambda X: sparse(X, np.float64, np.int64),
    lambda X: sparse(X, np.float32, np.int64),
]


@st.composite
def matrices(draw):
    """Return parts, the same values as one array, and a generator."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_rows, parts, values = draw(st.sampled_from([1, 3, 4, 17, 513, 2500])), [], []
    for _ in range(draw(st.integers(1, 2))):
        shape = n_rows, draw(st.sampled_from([1, 2, 4, 7, 13, 70]))
        dtype = np.dtype(draw(st.sampled_from(DTYPES[:2] * 5 + DTYPES)))
        X = rng.integers(-800, 800, shape) / 8 * (rng.random(shape) < 0.6)
        X = (np.abs(X) if dtype.kind == "u" else X).astype(dtype)
        parts.append(draw(st.sampled_from(STORAGES))(X))
        values.append(X.astype(np.float64))
    return parts, np.hstack(values), rng


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        scale = np.abs(other).max(initial=0)
        assert_allclose(one, other, rtol=1e-9, atol=1e-12 * min(scale, 1e12))


@every_version
@seeded
@given(matrices())
def test_products(kernels, drawn):
    parts, X, rng = drawn
    v, u = rng.standard_normal(X.shape[1]), rng.standard_normal(len(X))
    slopes = rng.standard_normal((X.shape[1], rng.integers(1, 20)))
    offset, buckets = slopes[0], rng.integers(0, 5, len(X), dtype=np.int32)
    ours = [
        kernels.multiply(parts, v, 2.0),
        kernels.multiply_transposed(parts, u),
        kernels.squared_norms(parts, (offset, slopes)),
        np.hstack(kernels.hash_rows(parts, buckets, u, 5)),
    ]
    embedded = np.eye(5)[buckets].T * u @ np.c_[np.ones(len(X)), X]
    assert_same(ours, [2 + X @ v, u @ X, ((offset + X @ slopes) ** 2).sum(1), embedded])
    assert_array_equal(kernels.row_hashes(parts), reference.row_hashes([X]))


@every_version
@seeded
@given(matrices())
def test_rows_and_their_gram_matrices(kernels, drawn):
    (part, *_), X, rng = drawn
    X, rows = X[:, : part.shape[1]], np.flatnonzero(rng.random(len(X)) < 0.4)
    if sp.issparse(part):
        taken = sp.csr_array(kernels.take_sparse(part, rows), (len(rows), X.shape[1]))
        assert_array_equal(taken.toarray(), X[rows])
    else:
        taken = np.empty((len(rows), X.shape[1]))
        kernels.take_dense(part, rows, taken)
        assert_array_equal(taken, X[rows])
    weight, A = rng.random(len(X)), np.c_[np.ones(len(X)), X][rows]
    assert_same(
        [kernels.gram(part, weight), kernels.gram(part, weight[rows], rows, True)],
        [X.T * weight @ X, A.T * weight[rows] @ A],
    )


@every_version
@seeded
@given(matrices(), st.sampled_from(STORAGES[-4:]), st.booleans())
def test_sparse_gram_matrices(kernels, drawn, storage, intercept):
    _, X, rng = drawn
    X = (X * (rng.random(X.shape) < 0.4)).astype(np.float32).astype(float)
    matrix, (n_rows, width) = storage(X / 2), X.shape
    A = np.c_[np.ones(n_rows), X]
    with_ones = sp.csr_array(kernels.prepend_ones(matrix), A.shape)
    assert_array_equal(with_ones.toarray(), np.c_[np.ones(n_rows), X / 2])
    # Every entry is stored as two halves.
    arrays = np.repeat(matrix.data, 2), np.repeat(matrix.indices, 2), 2 * matrix.indptr
    matrix = sp.csr_array(arrays, X.shape)
    first, border = np.sort(rng.integers(0, width + 1, 2))
    place = np.r_[[width] * intercept, rng.permutation(width)].astype(int)
    rows = np.flatnonzero(rng.random(n_rows) < 0.6)
    A = A[rows, 1 - intercept :][:, np.argsort(place)]
    n_thin = rng.integers(width - border + 1)
    pair_sums = kernels.PairSums(matrix, rows, intercept, place, first, border, n_thin)
    for weight in rng.random((2, len(rows))):
        diagonal, pairs, cross, dense = pair_sums.sums(weight)
        upper, H = sp.coo_array(pairs, (first, border)).toarray(), A.T * weight @ A
        assert_same(
            [diagonal, upper], [H.diagonal()[:first], np.triu(H, 1)[:first, :border]]
        )
        assert_same([cross, dense], [H[:first, border:], H[first:, first:]])


@every_version
@pytest.mark.parametrize(
    "sizes", [(0, 2, 1), (1, 0, 0), (30, 0, 0), (25, 9, 0), (25, 9, 5)]
)
@pytest.mark.parametrize("density", [0, 0.03, 0.3])
def test_sparse_elimination(kernels, sizes, density, rng):
    first, border, width = np.cumsum(sizes)
    A = np.r_[
        np.eye(width), rng.random((40, width)) * (rng.random((40, width)) < density)
    ]
    H = A.T @ A
    upper = sp.csc_array(np.triu(H, 1)[:first, :border])
    found = kernels.Elimination(upper, H.diagonal()[:first], 1e-9)
    R, inverse = np.linalg.cholesky(H).T, np.linalg.inv(H)
    U, pattern = (
        R / R.diagonal()[:, None],
        sp.csr_array(found.arrays, upper.shape).tocoo(),
    )
    assert_same([found.pivots], [R.diagonal()[:first] ** 2])
    assert_same([pattern.toarray()], [np.triu(U, 1)[:first, :border]])
    selected = found.inverse(U[:first, border:], inverse[first:, first:])
    on_pattern = inverse[pattern.row, pattern.col]
    assert_same(
        selected, [inverse.diagonal()[:first], on_pattern, inverse[:first, border:]]
    )
    square = np.r_[U[:first, :border], np.eye(border)[first:]]
    for right in (rng.random(border), rng.random((border, 5))):
        for solve, matrix in [(found.forward, square.T), (found.backward, square)]:
            solve(values := matrix @ right)
            assert_same([values], [right])


@every_version
def test_a_small_pivot_is_skipped(kernels):
    upper = sp.csc_array([[0.0, 2, 1], [0, 0, 3], [0, 0, 0]])
    found = kernels.Elimination(upper, np.array([1.0, 5, 3]), 0.25)
    assert (found.pivots.tolist(), found.arrays[0].tolist()) == ([1, 0, 2], [2, 1, 0])


@every_version
@pytest.mark.parametrize("storage", [*STORAGES[:2], STORAGES[6], STORAGES[7]])
def test_accurate_products_against_fractions(kernels, storage, rng):
    X = rng.uniform(1990, 2020, (20, 1)) ** np.arange(1, 6)
    offset, *slopes = np.poly(np.linspace(1990, 2020, 5))[::-1]
    y = rng.standard_normal(20)
    exact = [
        Fraction(y_i)
        + Fraction(offset)
        + sum(Fraction(a) * Fraction(b) for a, b in zip(row, slopes, strict=True))
        for row, y_i in zip(X, y, strict=True)
    ]
    ours = kernels.multiply_accurately([storage(X)], np.r_[offset], np.c_[slopes], y)
    assert_allclose(ours[:, 0], np.array(exact, float), rtol=1e-15, atol=1e-12)


@compiled
@seeded
@given(matrices(), st.sampled_from([1, 1, 1.2, 1.5, 2]), st.booleans(), st.booleans())
def test_passes(kernels, drawn, p, is_weighted, is_projected):
    parts, X, rng = drawn
    n_rows, width = X.shape
    rows = Response(
        y=100 * rng.standard_normal(n_rows),
        y_centre=3.0,
        y_scale=2.0,
        weight=rng.integers(0, 4, n_rows) / 2 if is_weighted else None,
        weight_scale=4.0,
        least_weight=0.2,
        first=int(rng.integers(2**33)),
        working_set=np.flatnonzero(rng.random(n_rows) < 0.1),
    )
    above = 0.3 if p == 1 else 1.0
    loss = SimpleNamespace(p=p, above=above, below=2 - above)
    slopes = rng.standard_normal(width) / 10
    point = Point(0.5, slopes, rng.choice([0, 0.01]), 2**62 + 5)
    projection = rng.random(8), rng.standard_normal((width, 8)) / 100
    rule = ScreeningRule(projection if is_projected else None, 5.0, 0.0, 7)
    rule = rule._replace(
        is_smoothed=p == 1 and rng.random() < 0.5,
        side_factors=tuple(rng.choice([1.0, 30.0], 2)),
    )
    arguments = parts, rows, projection, p, 2**40 + 1, 30.0
    assert_same(kernels.sample(*arguments), reference.sample(*arguments))
    points = [
        point._replace(slopes=slopes * k / 7) for k in range(rng.choice([1, 2, 5, 9, 12]))
    ]
    screenings = [
        (rows, loss, at, rule._replace(tail=k % 2 * 0.15)) for k, at in enumerate(points)
    ]
    evaluations = [
        (
            rows,
            loss,
            1.0,
            slopes,
            rng.choice([None, 1]) and at,
            0.5,
            None if rng.random() < 0.7 else rows.y,
        )
        for at in points
    ]
    for name, jobs in [("screen", screenings), ("evaluate", evaluations)]:
        results = (getattr(k, name)(parts, jobs) for k in (kernels, reference))
        for ours, theirs in zip(*results, strict=True):
            assert_same(ours, theirs)


@compiled
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("width", [1, 7])
@pytest.mark.parametrize("p", [1, 1.1, 1.5])
def test_interior_point_iteration(kernels, p, width, kind, rng):
    start, change = interior.new_state(404, p), rng.standard_normal(width)
    start[:] = rng.random(start.shape) + 0.1
    matrix, negative_gradient = kind(rng.standard_normal((401, width))), rng.random(width)

    def iterate(kernels):
        state = start.copy()
        step, factor = kernels.narrow_step(
            matrix, negative_gradient, state, p, 50.0, 800.0
        )
        rows = kernels.Rowwise([matrix[:200], matrix[200:]], state, p)
        rows.linearise()
        right = rows.aim(0.7, 0.1)
        found = [*step, factor, right, *rows.complete_step(change)]
        if p == 1:
            found += [rows.recentre(0.5, 0.8, 0.01, 1.0), *rows.complete_step(change)]
        return *found, *rows.advance(0.1, 0.2), state

    assert_same(iterate(kernels), iterate(reference))
    assert (
        kernels.narrow_step(0 * matrix, negative_gradient, start, p, 50.0, 800.0) is None
    )


@every_version
@pytest.mark.parametrize("width", [1, 7, 8, 9, 50, 131])
def test_cholesky(kernels, width, rng):
    rows = rng.standard_normal((width + 3, width)) * 10.0 ** rng.integers(-9, 9, width)
    matrix = rows.T @ rows
    factor, lengths = matrix.copy(), np.linalg.norm(rows, axis=0)
    assert kernels.cholesky(factor)
    assert_allclose(factor / lengths, np.linalg.cholesky(matrix).T / lengths, atol=1e-11)
    for spoilt in (0.0, -1.0, np.nan, np.inf):
        matrix[-1, -1] = spoilt
        assert not kernels.cholesky(matrix.copy())


@every_version
@pytest.mark.parametrize("split", [1, 9, 29])
def test_cholesky_in_two_blocks(kernels, split, rng):
    rows = rng.standard_normal((40, 30))
    factor, first, second = rows.T @ rows, slice(0, split), slice(split, 99)
    assert kernels.cholesky(factor, first)
    kernels.eliminate(factor, first, second)
    assert kernels.cholesky(factor, second)
    assert_allclose(factor, np.linalg.cholesky(rows.T @ rows).T, atol=1e-11)


@every_version
@pytest.mark.parametrize("storage", STORAGES[7:])
def test_a_sparse_product_into_an_array(kernels, storage, rng):
    left, right = (rng.integers(-1, 3, shape) // 2 for shape in [(7, 30), (30, 11)])
    addend, out = rng.standard_normal((11, 7)).T, np.empty((7, 11))
    kernels.add_sparse_product(addend, storage(left), storage(right), out)
    assert_allclose(out, addend + left @ right, atol=1e-13)
    with pytest.raises(ValueError, match=r"shapes|mismatch"):
        kernels.add_sparse_product(addend, storage(left), storage(right[1:]), out)


@compiled
@seeded
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 9, 300]), st.integers(1, 40))
def test_pivots(kernels, seed, n_rows, width):
    """The two versions measure edges differently, and must end at the same vertex."""
    rng = np.random.default_rng(seed)
    tableau, limits = rng.standard_normal((width, n_rows)), rng.random((2, n_rows))
    residual, strength = rng.standard_normal(n_rows), rng.random(width)
    cost = tableau @ np.where(residual > 0, limits[1], -limits[0])
    cost += rng.choice([0, 1]) * rng.standard_normal(width)
    free = np.array(
        [np.arange(n_rows), -limits[0], limits[1], residual, np.sign(residual)]
    )
    basic = np.array([n_rows + np.arange(width), -strength, strength, cost])

    def end(kernels):
        state = tableau.copy(), free.copy(), basic.copy()
        outcome = kernels.pivot(*state, 1e-12, 2_000)
        terms = [each[:, each[simplex.LABEL].argsort()] for each in state[1:]]
        return (outcome, *terms) if outcome == simplex.OPTIMAL else (outcome,)

    for ours, theirs in zip(end(kernels), end(reference), strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)


def random_program(rng, n_rows, width):
    limits, strength = rng.random((2, n_rows)), rng.choice([0, 1]) * rng.random(width)
    limits[:, rng.random(n_rows) < 0.1] = 0.0
    matrix = rng.choice([np.array, np.asfortranarray])(rng.normal(size=(n_rows, width)))
    y, negative_gradient = rng.standard_cauchy(n_rows), 0.1 * rng.standard_normal(width)
    return vertices.LinearProgram(
        matrix, y, -limits[0], limits[1], strength, negative_gradient
    )


@compiled
@seeded
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 9, 300]), st.integers(1, 40))
def test_the_ends_of_a_search(kernels, seed, n_rows, width):
    program = random_program(np.random.default_rng(seed), n_rows, width)
    arguments = program, program.y, n_rows == 300 and not program.strength.any()
    state = kernels.cold_state(*arguments)
    for ours, theirs in zip(state, reference.cold_state(*arguments), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    reference.pivot(*state, 1e-12, 2_000)  # an unbounded search also stops at a vertex
    ours, theirs = (each.vertex_of(program, state[1]) for each in (kernels, reference))
    for one, other in zip([*ours[:6], *ours[6]], [*theirs[:6], *theirs[6]], strict=True):
        assert_allclose(one, other, rtol=1e-7, atol=1e-7)


@every_version
def test_a_state_with_a_wrong_side_or_a_singular_basis_has_no_vertex(kernels):
    ones, none = np.ones(3), np.zeros(1)
    median = vertices.LinearProgram(
        np.c_[ones], np.r_[1.0, 7, 3], -ones, ones, none, none
    )
    state = kernels.cold_state(median, median.y, False)
    kernels.pivot(*state, 1e-12, 9)
    rows, _, coef, _, dual, slack, _ = kernels.vertex_of(median, state[1])
    assert (*rows, *coef, *dual, slack) == (2, 3, -1, 1, 0, 0.5)
    for change in [{"y": np.r_[1.0, 2, 3]}, {"matrix": np.c_[[1.0, 1, 0]]}]:
        assert kernels.vertex_of(median._replace(**change), state[1]) is None


@every_version
@pytest.mark.parametrize("storage", STORAGES[7:])
def test_columns_are_compared_in_their_rows(kernels, storage):
    """Column 0 is chosen, and 5 is ruled out. A stored zero is no meeting."""
    matrix = storage(np.eye(6)[[0, 1, 2, 4, 0]] + np.eye(6)[[1, 2, 3, 5, 4]])
    matrix.data[-2] = 0
    found = kernels.compare_in_rows(matrix, np.array([-1, 3, 0, 1, 2, 6], np.int32))
    assert found.tolist() == [0, 2, 0, 1, 0, 0]


@every_version
def test_draws(kernels):
    """Each of the three statistical checks fails by chance once in 1,000 seeds."""
    index = np.arange(10**12, 10**12 + 100_000)
    draws = kernels.row_uniform(2**50 + 3, index)
    assert_array_equal(draws, reference.row_uniform(2**50 + 3, index))
    assert stats.kstest(draws, "uniform").pvalue > 1e-3
    assert stats.pearsonr(draws[1:], draws[:-1]).pvalue > 1e-3
    ours = kernels.heavy_tailed_columns(9, 10**12, 100_000, 50, 200.0)
    assert_same(ours, reference.heavy_tailed_columns(9, 10**12, 100_000, 50, 200.0))
    assert stats.chisquare(np.bincount(ours[0], minlength=50)).pvalue > 1e-3
    assert np.mean(np.abs(ours[1]) > 20) == pytest.approx(1 / 20, rel=0.1)
    words = np.random.PCG64(0).random_raw(1001)
    buckets, signs = kernels.buckets_and_signs(words, 77)
    assert buckets.tolist() == [(word >> 32) * 77 >> 32 for word in words.tolist()]
    assert signs.tolist() == [(-1) ** (word % 2) for word in words.tolist()]


@compiled
def test_wrong_lengths_are_refused(kernels):
    X, program = np.ones((5, 4)), random_program(np.random.default_rng(0), 5, 4)
    for call in [
        lambda: kernels.multiply([X], np.ones(3)),
        lambda: kernels.multiply([X, X[1:]], np.ones(8)),
        lambda: kernels.multiply_transposed([X], np.ones(6)),
        lambda: kernels.hash_rows([X], np.full(5, 3), np.ones(5), 3),
        lambda: kernels.take_dense(X, np.array([5]), np.empty((1, 4))),
        lambda: kernels.take_dense(X, np.array([0, 1]), np.empty((1, 4))),
        lambda: kernels.gram(X, np.ones(1), np.array([-1])),
        lambda: kernels.cholesky(X),
        lambda: kernels.pivot(X, np.ones((5, 4)), np.ones((4, 4)), 0.0, 1),
        lambda: kernels.pivot(X, np.ones((4, 4)), np.ones((4, 5)), 0.0, 1),
        lambda: kernels.cold_state(program, np.ones(4), True),
        lambda: kernels.vertex_of(
            program._replace(negative_gradient=np.ones(5)), np.ones((5, 5))
        ),
        lambda: kernels.vertex_of(program, np.ones((5, 4))),
        lambda: kernels.vertex_of(program, np.full((5, 5), 99.0)),
        lambda: kernels.compare_in_rows(sp.csr_array(X), np.ones(3)),
        lambda: kernels.PairSums(sp.csr_array(X), None, False, np.arange(1, 5), 1, 2),
        lambda: kernels.PairSums(sp.csr_array(X), None, False, np.arange(4), 3, 2),
        lambda: kernels.Elimination(sp.csc_array(X), np.ones(5), 0.0),
        lambda: kernels.Rowwise([X], interior.new_state(8, 1), 1.5),
        lambda: kernels.Rowwise([X], interior.new_state(4, 1), 1),
        lambda: kernels.Rowwise([X, X], interior.new_state(12, 1), 1),
    ]:
        with pytest.raises((ValueError, IndexError)):
            call()
