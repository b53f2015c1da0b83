"""
Which rows get sampled
======================

Forty of these 100,000 rows are all that is known about the second column. A uniform
sample misses them. ``LpRowSampler`` keeps them, because it draws each row according to
how much it matters. The common rows that it draws get large weights.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import LpRowSampler, embedding_distortion

rng = np.random.default_rng(0)
X = rng.standard_normal((100_000, 2)) * [1, 1e-4]
X[:40, 1] = rng.standard_normal(40)

size = 200
sampler = LpRowSampler(p=1, sample_size=size, random_state=0).fit(X)
samples = {
    "uniform": (rng.choice(len(X), size, replace=False), np.full(size, len(X) / size)),
    "LpRowSampler": (sampler.indices_, sampler.weights_),
}

fig, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (name, (rows, weights)) in zip(axes, samples.items(), strict=True):
    least, greatest = embedding_distortion(
        X, X[rows] * weights[:, None], p=1, random_state=0
    )
    ax.plot(*X[:5000].T, ".", color="0.75", label="rows")
    ax.scatter(
        *X[rows].T, 25 + weights / 20, "none", edgecolors="C3", zorder=2, label="sampled"
    )
    ax.set(title=f"{name}: norms × {least:.2f} to {greatest:.2f}", xlabel="first column")
axes[0].set_ylabel("second column")
axes[0].legend(loc="lower left")
plt.show()
