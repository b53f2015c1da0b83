"""
Searching over p and eps
========================

``p`` changes the model, so it is worth a search. ``eps`` only limits how far the loss may
be above the least possible, and fits usually end far inside that limit.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lpsketch import SketchedLpRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((150_000, 20))
y = X @ rng.standard_normal(20) + rng.exponential(size=len(X)) ** 1.5

ps, tolerances = [1, 1.2, 1.4, 1.6, 1.8, 2], [0.1, 0.01, 0]
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("fit", SketchedLpRegressor(random_state=0))]),
    {"fit__eps": tolerances, "fit__p": ps},
    scoring="neg_mean_absolute_error",
    cv=3,
    n_jobs=2,
).fit(X, y)
print(search.best_params_)

# %%
# The noise is skewed, so each ``p`` estimates a different centre of it.
errors = -search.cv_results_["mean_test_score"].reshape(len(tolerances), -1)
times = search.cv_results_["mean_fit_time"].reshape(len(tolerances), -1)

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for eps, error, time, style in zip(
    tolerances, errors, times, ["o-", "s--", "x:"], strict=True
):
    left.plot(ps, error, style, fillstyle="none", label=f"eps = {eps}")
    right.plot(ps, time, style, fillstyle="none")
left.set(xlabel="p", ylabel="held-out mean absolute error")
right.set(xlabel="p", ylabel="seconds to fit the pipeline", ylim=0)
left.legend()
plt.show()
