"""The README's Python runs. The manual's runs as doctests, and its commands in CI."""

import re
from pathlib import Path

from headline import with_figures

TEXT = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
SKETCHING, FORMULA = re.findall(r"```python\n(.*?)```", TEXT, flags=re.DOTALL)


def test_the_first_example_sketches_and_prefers_a_robust_fit():
    names = {}
    exec(SKETCHING, names)
    assert names["sketch"].shape == (500, 5)
    assert names["search"].best_params_["lp__p"] < 2


def test_the_second_example_prints_the_table_shown(capsys):
    (shown,) = re.findall(r"```text\n(.*?)```", TEXT, flags=re.DOTALL)
    exec(FORMULA, {})
    assert capsys.readouterr().out == shown


def test_the_speed_ups_are_those_of_the_results():
    assert with_figures(TEXT) == TEXT
