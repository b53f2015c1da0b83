"""
Time against proven gap
=======================

Each point is one median regression on 500,000 rows. A few passes prove a gap far below
1%, and the exact optimum costs a few more.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import SketchedLpRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((500_000, 40))
y = X @ rng.standard_normal(40) + rng.standard_t(3, len(X))

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for eps in (0.01, 1e-4, 1e-6, 0):
    seconds, gaps = [], []
    for seed in range(5):
        began = time.perf_counter()
        model = SketchedLpRegressor(eps=eps, random_state=seed).fit(X, y)
        seconds.append(time.perf_counter() - began)
        gaps.append(max(model.gap_, 1e-16))
    ax.semilogy(seconds, gaps, "o", label=f"eps = {eps:g}")
ax.set(xlabel="seconds", ylabel="proven gap", xlim=0)
ax.legend(loc="lower left")
plt.show()
