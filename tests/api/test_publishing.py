"""A summary's parts, its LaTeX, and its place in a table from `maketables`."""

import shutil
import subprocess

import maketables
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sklearn_lpsketch import quantreg

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AWKWARD = ["R&D_50%", r"\input{x}", "[a] $1 #2", "*x^2~y", "a<b|c>d", "x--y", 'é "q"']


@pytest.fixture
def data(rng):
    x, (firm, year) = rng.standard_normal(900), rng.integers(30, size=(2, 900))
    y = x + rng.standard_normal(900)
    return pd.DataFrame({"x": x, "firm": firm, "year": year, "y": y})


@pytest.mark.parametrize(
    "options", [{}, {"interval": "score"}, {"clusters": ["firm", "year"]}]
)
def test_each_part_is_the_summary_of_its_quantile(options, data):
    levels, formula = [0.7137, 0.2513], "y ~ x + I(x**2)"
    parts = quantreg(formula, data, levels, method="kernel", **options).split()
    for level, part in zip(levels, parts, strict=True):
        alone = quantreg(formula, data, level, method="kernel", **options)
        assert part.quantile == level
        assert part.split() == [part]
        assert str(part) == str(alone)
        for read in (
            lambda s: s.covariance,
            lambda s: s.uniform_band(),
            lambda s: s.fitted_interval(data[:4]),
            lambda s: s.wald_test(["x", "I(x ** 2)"]).statistic,
            lambda s: s.model.predict(data[:4]),
        ):
            assert_allclose(read(part), read(alone), rtol=1e-6, atol=1e-12)


def test_a_part_keeps_its_ties(data):
    data["y"] = data["y"].round() / 10
    for part in quantreg("y ~ I(x > 0)", data, [0.2, 0.8]).split():
        assert np.isin(part.model.predict(data), data["y"]).all()


@pytest.fixture
def awkward(rng):
    table = pd.DataFrame(rng.standard_normal((500, 8)), columns=[*AWKWARD, "y_$"])
    return lambda quantile: quantreg("`y_$` ~ .", table, quantile)


def test_names_stay_text_in_latex(awkward):
    summary = awkward([0.25, 0.5])
    source = summary.to_latex(label="tab:one")
    for text in [r"of y\_\$}", r"R\&D\_50\% &", r"\textbackslash{}input\{x\}", "x-{}-y"]:
        assert text in source
    assert not any(line.startswith(("[", "*")) for line in source.splitlines())
    assert f"({summary.std_error[1, 1]:.4f}" in source
    with pytest.raises(ValueError, match="label"):
        summary.to_latex(label="a}b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles(awkward, tmp_path):
    body = awkward(0.5).to_latex() + awkward(np.arange(1, 10) / 10).to_latex()
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "tables.tex"]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == 0


def test_maketables_sets_it_beside_statsmodels(data):
    summary = quantreg("y ~ x | firm", data, [0.25, 0.75])
    mean = smf.ols("y ~ x", data).fit()
    table = maketables.ETable([mean, *summary.split()]).df.droplevel(0)
    slopes = [float(cell[:5]) for cell in table.loc["x"]]
    assert_allclose(slopes, [mean.params["x"], *summary.coef[:, 1]], atol=0.006)
    assert all(table.loc["Intercept"])
    assert table.loc["Quantile"].tolist()[1:] == ["0.25", "0.75"]
    assert table.loc["Observations"].tolist() == ["900"] * 3
    assert table.loc["firm"].nunique() == 2
    assert not hasattr(summary, "__maketables_coef_table__")
