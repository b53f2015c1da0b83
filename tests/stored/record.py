"""Store this release's estimators: ``python tests/stored/record.py``.

Run it once for a release that changes what is stored, on the oldest dependencies. The
files of earlier releases never change.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from sklearn.linear_model import Ridge

import sklearn_lpsketch as lp


def as_table(X):
    firm, side = np.arange(len(X)) % 4, np.where(X[:, 1] > 0, "up", "down")
    return pd.DataFrame({"a": X[:, 0], "b c": X[:, 1], "side": side, "firm": firm})


def outputs(model, X):
    if isinstance(model, lp.Fits):
        return model.predict(X, np.resize(model.labels, len(X)))
    if isinstance(model, lp.Summary) and model.model is not None:
        return model.model.predict(as_table(X))
    if isinstance(model, lp.Summary):
        return np.concatenate(model.fitted_interval(X))
    return model.predict(X) if hasattr(model, "predict") else model.apply(X)


def record(folder):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 2))
    y = X @ [1.0, -2.0] + rng.standard_t(3, len(X))
    small = {"sample_size": 30, "random_state": 0}
    models = {
        "lp": lp.SketchedLpRegressor(1.5, **small).fit(X, y),
        "lp_stream": lp.SketchedLpRegressor(**small).partial_fit(X, y),
        "quantiles": lp.SketchedQuantileRegressor([0.8, 0.2], **small).fit(X, y),
        "quantile_stream": lp.SketchedQuantileRegressor(**small).partial_fit(
            sp.csr_array(X), y
        ),
        "coreset": lp.CoresetRegressor(Ridge(), sampler=lp.LpRowSampler(**small)).fit(
            X, y
        ),
        "drop_in": lp.QuantileRegressor(quantile=0.7, alpha=0.01).fit(X, y),
        "cv": lp.SketchedQuantileRegressorCV(alphas=3, cv=2, random_state=0).fit(X, y),
        "warm": lp.SketchedLpRegressor(alpha=[0, 0.1], warm_start=True).fit(X, y),
        "sampler": lp.LpRowSampler(**small).fit(X, y),
        "identity": lp.SparseEmbeddingTransformer().fit(X),
    }
    models["summary"] = lp.summarize(models["quantiles"], X, y, random_state=0)
    sum_to_one, differences = LinearConstraint([[1, 1]], 1, 1), sp.csr_array([[1.0, -1]])
    for name, model in {
        "constrained": lp.SketchedLpRegressor(1.5, positive=True, constraints=sum_to_one),
        "elastic": lp.SketchedQuantileRegressor(alpha=0.1, l1_ratio=0.5, bounds=(-1, 1)),
        "fused": lp.SketchedQuantileRegressor(alpha=0.1, penalty_matrix=differences),
        "elastic_cv": lp.SketchedQuantileRegressorCV(
            alphas=3, cv=2, l1_ratio=0.5, positive=True
        ),
        "additive": lp.AdditiveQuantileRegressor(
            [0.2, 0.8], n_knots=4, monotonic_cst=[1, 0], cv=2
        ),
    }.items():
        models[name] = model.set_params(random_state=0).fit(X, y)
    table = as_table(X).assign(y=y)
    models["groups"] = lp.fit_by_group(X, y, table["side"], quantile=[0.2, 0.8])
    models["windows"] = lp.fit_rolling(X, y, 50, step=30)
    models["formula"] = lp.quantreg(
        "y ~ center(a) + `b c` + side | firm", table, [0.4, 0.6]
    )
    matrices = []
    for kind in (lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer):
        for p in (1, 1.5, 2):
            model = kind(p, sketch_size=3, random_state=7).fit(X)
            models[f"{kind.__name__}_{p}"] = model
            for start in (0, 10**12):
                columns = model.apply(np.eye(4), start=start).tolist()
                matrices.append(
                    {"class": kind.__name__, "p": p, "start": start, "columns": columns}
                )
    folder.mkdir()
    for name, model in models.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
    np.savez(
        folder / "expected.npz", X=X, y=y, **{k: outputs(m, X) for k, m in models.items()}
    )
    (folder / "matrices.json").write_text(
        "[\n" + ",\n".join(map(json.dumps, matrices)) + "\n]\n"
    )


if __name__ == "__main__":
    record(Path(__file__).parent / lp.__version__)
