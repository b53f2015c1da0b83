"""What every release stored still loads, and gives what it gave then."""

import inspect
import json
import pickle
import re
import subprocess
import sys
from copy import copy, deepcopy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from stored.record import outputs

import sklearn_lpsketch as lp

STORED = Path(__file__).parent / "stored"
PICKLES = sorted(STORED.glob("*/*.pickle"))
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@pytest.mark.parametrize(
    "path", PICKLES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_stored_estimator(path):
    model = pickle.loads(path.read_bytes())
    with np.load(path.with_name("expected.npz")) as expected:
        X, y, output = expected["X"], expected["y"], expected[path.stem]
    # SciPy's releases differ in the t distribution's quantiles, from the tenth digit.
    atol = 1e-9 if isinstance(model, lp.Summary) else 1e-12
    assert_allclose(outputs(model, X), output, rtol=1e-10, atol=atol)
    if isinstance(model, lp.Summary):
        assert "Pseudo-R²" in str(model)
        assert 0 < model.test_equal_slopes().p_value < 1
        assert "Pseudo-R" in model.to_latex()
        assert_allclose([part.coef for part in model.split()], model.coef)
    elif isinstance(model, lp.Fits):
        assert len(model.to_frame()) == model.gap.size
    else:
        assert outputs(clone(model).fit(X, y), X).shape == output.shape
    if path.stem.endswith("stream"):  # one more row must not replace the earlier ones
        assert_allclose(model.partial_fit(X[:1], y[:1]).predict(X), output, atol=0.5)
    assert b"sklearn_lpsketch._" not in pickle.dumps(model)


def test_functions_and_classes_that_format_2_named_by_their_modules():
    """A new process must import the package on the way to them."""
    names = {
        "pinball": "pinball_scorer",
        "path": "quantile_path",
        "drop_in": "QuantileRegressor",
    }
    code = "import pickle"
    for module, name in names.items():
        stored = f"csklearn_lpsketch._api.{module}\n{name}\n.".encode()
        code += f"; assert pickle.loads({stored!r}).__name__ == {name!r}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_class_is_stored():
    public = (getattr(lp, name) for name in lp.__all__)
    classes = {c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)}
    stored = {type(pickle.loads(path.read_bytes())) for path in PICKLES}
    assert stored == classes | {lp.Summary, lp.Fits}


def test_the_version_is_recorded_and_a_later_format_refused(monkeypatch):
    model = lp.SketchedLpRegressor()
    assert lp.__version__.encode() in pickle.dumps(model)
    assert vars(pickle.loads(pickle.dumps(model))) == vars(model)
    with monkeypatch.context() as later:
        later.setattr("sklearn_lpsketch._api.stored.FORMAT", 99)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match="Upgrade sklearn_lpsketch"):
        pickle.loads(stored)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/matrices.json")), ids=lambda p: p.parent.name
)
def test_a_seed_gives_the_same_matrix(path):
    for case in json.loads(path.read_text()):
        model = getattr(lp, case["class"])(case["p"], sketch_size=3, random_state=7).fit(
            [[0]]
        )
        assert_allclose(
            model.apply(np.eye(4), start=case["start"]), case["columns"], rtol=1e-12
        )


@pytest.mark.parametrize("name", lp.__all__)
def test_the_source_can_be_shown(name):
    assert re.search(rf"(class|def) {name}[(:]", inspect.getsource(getattr(lp, name)))


class Subclass(lp.SketchedLpRegressor):
    pass


@pytest.mark.parametrize(
    "duplicate", [copy, deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_keep_their_class(duplicate):
    for model in (
        lp.SketchedLpRegressor(1.5),
        Subclass(1.5),
        lp.CoresetRegressor(Subclass()),
    ):
        assert repr(duplicate(model)) == repr(model)
    plane = lp.Hyperplane((1,), 2, 3)
    assert duplicate(plane) == plane and type(duplicate(plane)) is lp.Hyperplane
    assert b"sklearn_lpsketch._" not in pickle.dumps(plane)
