"""
Time against proven gap
=======================

Each point is one regression on 500,000 rows. The median is at or near the exact optimum
whatever ``eps`` is. For ``p=1.5``, each smaller gap costs a pass or two more.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import SketchedLpRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((500_000, 40))
y = X @ rng.standard_normal(40) + rng.standard_t(3, len(X))

fig, axes = plt.subplots(
    ncols=2, sharex=True, sharey=True, figsize=(8, 4), layout="constrained"
)
for p, ax in zip((1, 1.5), axes, strict=True):
    for eps in (0.01, 1e-6, 0):
        seconds, gaps = [], []
        for seed in range(5):
            began = time.perf_counter()
            model = SketchedLpRegressor(p, eps=eps, random_state=seed).fit(X, y)
            seconds.append(time.perf_counter() - began)
            gaps.append(model.gap_)
        ax.semilogy(seconds, gaps, "o", label=f"eps = {eps:g}")
    ax.set(title=f"p = {p}", xlabel="seconds")
axes[0].set(ylabel="proven gap", xlim=0)
axes[0].legend(loc="upper right")
plt.show()
