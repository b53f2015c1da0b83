"""`quantreg`, against designs built by hand and HiGHS."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import workloads
from numpy.testing import assert_allclose, assert_array_equal
from oracles import optimum

from sklearn_lpsketch import SketchedQuantileRegressor, quantreg, summarize

pytestmark = pytest.mark.filterwarnings("ignore:Too few|There are only|The kernel")
N = 600


@pytest.fixture
def data(rng):
    table = pd.DataFrame(
        {
            "years of school": rng.uniform(8, 18, N),
            "région": rng.choice(["Nord", "Île", "Sud"], N),
            "married": rng.random(N) < 0.5,
            "firm": rng.integers(20, size=N),
            "year": rng.integers(2020, 2024, N),
            "w": rng.uniform(1, 3, N),
        }
    )
    noise = rng.standard_normal(N)
    return table.assign(
        wage=np.exp(table["years of school"] / 9 + table.firm / 9 + noise)
    )


def dummies(column):
    return pd.get_dummies(column, drop_first=True).to_numpy(float)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_raw_csv_file_against_highs(read, data):
    holed = data.astype(object).assign(unused=np.nan)
    for row, name in enumerate(data):
        holed.loc[row, name] = None
    holed.loc[7] = None
    raw = read(io.BytesIO(holed.to_csv(index=False).encode()))
    formula = "np.log(wage) ~ `years of school` + région + married + C(year) | firm"
    summary = quantreg(formula, raw, 0.37, weights="w", weight_type="sampling")

    kept = data[8:]
    columns = [kept["years of school"], dummies(kept["région"]), kept["married"]]
    X = np.column_stack([*columns, dummies(kept["year"]), dummies(kept["firm"])])
    coef = optimum(("quantile", 0.37), X, np.log(kept["wage"]), kept["w"])[1]
    assert summary.names == [
        "intercept", "years of school", "région[T.Sud]", "région[T.Île]", "married",
        "C(year)[T.2021]", "C(year)[T.2022]", "C(year)[T.2023]",
    ]  # fmt: skip
    assert_allclose(summary.coef, coef[:8], atol=1e-7)
    assert (summary.n_dropped, summary.n_obs, summary.n_fixed_effects) == (8, N - 8, 19)
    for text in ("of np.log(wage)", "missing values: 8.", "Fixed effects: firm."):
        assert text in str(summary)
    stored = pickle.dumps(summary)
    assert b"sklearn_lpsketch._" not in stored
    for new in (raw[8:11], kept[:3].drop(columns=["wage", "w"])):
        predicted = pickle.loads(stored).model.predict(new)
        assert_allclose(predicted, coef[0] + X[:3] @ coef[1:], atol=1e-7)


@pytest.mark.parametrize("clusters", [None, "firm", ["firm", "year"]])
def test_the_errors_are_those_of_summarize(clusters, data):
    before, levels = data.copy(), [0.31, 0.67]
    found = quantreg("wage ~ w | région:married", data[::-1], levels, clusters=clusters)
    X = np.c_[data["w"], dummies(data["région"] + data["married"].astype(str))]
    wanted = summarize(
        SketchedQuantileRegressor(levels).fit(X, data["wage"]),
        X,
        data["wage"],
        method="adaptive",
        clusters=clusters and data[clusters],
        absorb=range(1, 6),
    )
    assert found.model[-1].gap_.max() <= 1e-9
    assert_allclose(found.coef[:, 1], wanted.coef[:, 1])
    assert_allclose(found.std_error[:, 1], wanted.std_error[:, 1], rtol=1e-3)
    assert data.equals(before)


def test_an_intercept_alone_is_the_sample_quantile(data):
    summary = quantreg("wage ~ 1", data[:-1], [0.25, 0.5])
    wanted = np.quantile(data["wage"][:-1], [0.25, 0.5], method="inverted_cdf")
    assert summary.names == ["intercept"]
    assert_allclose(summary.coef[:, 0], wanted)
    assert (summary.std_error > 0).all()
    assert_allclose(summary.model.predict(data[["w"]][:2]), [wanted, wanted])


@pytest.mark.parametrize(
    ("formula", "same", "names"),
    [
        ("wage ~ 0 + w | firm", "wage ~ w + C(firm)", ["w"]),
        ("wage ~ 1 | C(firm)", "wage ~ 0 + C(firm)", ["intercept"]),
        ("wage ~ . | firm", "wage ~ w | firm", ["intercept", "w"]),
        ("wage ~ center(w)", 'wage ~ Q("w")', ["intercept", "center(w)"]),
        (
            "wage ~ I(firm**15)",
            "wage ~ I((firm / 9)**15)",
            ["intercept", "I(firm ** 15)"],
        ),
    ],
)
def test_formulas_that_give_the_same_fit(formula, same, names, data):
    data = data[["wage", "w", "firm"]]
    first, second = (quantreg(each, data, 0.3713) for each in (formula, same))
    assert first.names == names
    assert_allclose(first.model.predict(data[:9]), second.model.predict(data[:9]))


def test_categories_keep_their_order_and_lose_empty_levels(data):
    order = ["Sud", "Ouest", "Nord", "Île"]
    plain = {"wage": data["wage"].tolist(), "C": data["région"].tolist()}
    for table in (
        pd.DataFrame(plain).astype({"C": pd.CategoricalDtype(order)}),
        pl.DataFrame(plain).cast({"C": pl.Enum(order)}),
    ):
        summary = quantreg("wage ~ C", table)
        assert summary.names == ["intercept", "C[T.Nord]", "C[T.Île]"]
        south = np.median(data["wage"][data["région"] == "Sud"])
        assert summary.model.predict(pd.DataFrame({"C": ["Sud"]})) == pytest.approx(
            south, rel=0.02
        )


def test_long_identifiers_beside_nulls_stay_distinct(data):
    firm = [None, *(2**60 + data["firm"][1:]).tolist()]
    table = pl.DataFrame({"wage": data["wage"].tolist(), "firm": firm})
    assert quantreg("wage ~ 1 | firm", table).n_fixed_effects == 19


def test_many_levels_stay_sparse_and_unseen_ones_get_a_warning(rng):
    X, y = workloads.panel(30_000, 600, periods=1, d=1)
    firm = np.r_[0, np.arange(1, 600)][(X[:, 1:] @ np.arange(1, 600)).astype(int)]
    region = np.where(np.arange(len(y)) % 3, "b", "a")
    table = pd.DataFrame({"y": y, "firm": firm, "region": region})
    model = quantreg("y ~ region | firm", table, method="kernel").model
    assert model[0].transform(table).nnz < 2 * len(y)
    usual = pd.DataFrame({"firm": [np.bincount(firm).argmax()], "region": ["b"]})
    for name, level in [("firm", 9_999), ("region", "z")]:
        with pytest.warns(UserWarning, match=f"never saw: {level!r}.* commonest"):
            assert_array_equal(
                model.predict(usual.assign(**{name: level})), model.predict(usual)
            )


def test_names_and_labels_are_never_evaluated(data, capsys):
    code = "print('evaluated')"
    table = data[["wage", "w"]].assign(**{code: np.where(data["married"], code, "{1/0}")})
    for formula in ("wage ~ .", f"wage ~ w | `{code}`"):
        assert np.isfinite(quantreg(formula, table).model.predict(table)).all()
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("wage ~ yaer", {}, "no column 'yaer'. Did you mean 'year'"),
        ("wage ~ np.log(school)", {}, "no column 'school'.*`years of school`"),
        ("wage ~ years of school", {}, "backticks"),
        ("wage ~ w | frim", {}, "no column 'frim'"),
        ("wage + w", {}, "needs a response and a ~"),
        ("wage + w ~ year", {}, "one response"),
        ("région ~ w", {}, "response 'région' must be one number"),
        ("C(year) ~ w", {}, "must be one number"),
        ("wage ~ comma", {}, "'comma' has numbers that were read as text, such as '1,"),
        ("comma ~ w", {}, "read as text"),
        ("wage ~ np.log(dotted)", {}, "read as text.* beside 'n/a'"),
        ("wage ~ day", {}, "'day' has the type datetime"),
        ("wage ~ empty", {}, "No row is complete: 'empty'"),
        ("wage ~ np.log(firm)", {}, r"'np.log\(firm\)' is not finite in \d+ rows"),
        ("np.log(w - 2) ~ firm", {}, r"np.log\(w - 2\).* null"),
        ("wage ~ unknown(w)", {}, "'unknown' is not defined"),
        ("wage ~ C(year, levels=[2020, 2021])", {}, "outside of the nominated levels"),
        ("wage ~ w | I(year // 2)", {}, "Make it a column"),
        ("wage ~ 1 | firm:w", {}, "'w' has fractions"),
        ("wage ~ 0", {}, "no term"),
        ("wage ~ w", {"weights": "w"}, "weight_type"),
        ("wage ~ w", {"weights": "région", "weight_type": "sampling"}, "must be numbers"),
        ("wage ~ w", {"clusters": np.arange(N)}, "name of a column"),
        ("wage ~ w", {"clusters": "plant"}, "no column 'plant'"),
        ("wage ~ w", {"quantile": 50}, "percentage"),
    ],
)
def test_bad_input(formula, options, message, data):
    text = data["w"].astype(str)
    data = data.assign(
        comma=text.str.replace(".", ","),
        dotted=text.where(data["married"], "n/a"),
        day=pd.to_datetime(data["firm"], unit="D"),
        empty=None,
    )
    with pytest.raises(ValueError, match=message):
        quantreg(formula, data, **options)


def test_bad_rows_to_predict(data):
    model = quantreg("wage ~ w", data).model
    for table, message in [
        (data[:0], "no rows"),
        (data[["firm"]], "no column 'w'"),
        (data.assign(w=np.nan), "missing values in 'w'"),
        (data.assign(w="3,5"), "had numbers in the fit, but has text"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(table)


def test_scikit_learns_setting_for_tables_changes_nothing(data):
    with sklearn.config_context(transform_output="pandas"):
        predicted = quantreg("wage ~ w | firm", data).model.predict(data)
    assert_array_equal(predicted, quantreg("wage ~ w | firm", data).model.predict(data))
