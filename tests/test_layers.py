"""Imports point one way."""

import ast
import re
from pathlib import Path

import pytest

import sklearn_lpsketch

LAYERS = [
    "_api",
    "_inference",
    "_tools",
    "_fit",
    "_routes",
    "_refine",
    "_sketch",
    "_proof",
    "_solvers",
    "_objective",
    "_rows",
    "_kernels",
]
ROOT = Path(sklearn_lpsketch.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_layer_knows_only_those_below_it(layer):
    forbidden = {"sklearn", "sklearn_lpsketch", *LAYERS[: LAYERS.index(layer)]}
    names = {name for path in (ROOT / layer).rglob("*.py") for name in imported(path)}
    assert "numpy" in names
    assert not names & forbidden
    assert layer == "_rows" or "dask" not in names


def test_only_the_proof_makes_results():
    for path in ROOT.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        called = {getattr(n.func, "id", "") for n in nodes if isinstance(n, ast.Call)}
        assert path.name == "proof.py" or not called & {"Result", "Evaluation"}


def test_only_the_finisher_goes_to_the_proof():
    callers = {
        path.name
        for path in ROOT.rglob("*.py")
        if re.search(r"claim\.(evaluate|certify)\(", path.read_text(encoding="utf-8"))
    }
    assert callers == {"finisher.py"}


def test_no_route_knows_another():
    routes = [
        path for path in (ROOT / "_routes").iterdir() if (path / "route.py").exists()
    ]
    assert len(routes) == 5
    for route in routes:
        names = {name for path in route.glob("*.py") for name in imported(path)}
        assert not names & {"table", *(other.name for other in routes)}
