"""The README's Python runs. The manual's runs as doctests, and its commands in CI."""

import re
from pathlib import Path


def test_the_example_prints_the_table_shown(capsys):
    text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)
    (shown,) = re.findall(r"```text\n(.*?)```", text, flags=re.DOTALL)
    names = {}
    exec(code, names)
    assert names["model"].gap_.max() <= 0.01
    assert capsys.readouterr().out == shown
