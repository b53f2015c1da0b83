"""
Outliers at p = 1, 1.5 and 2
============================

The smaller ``p`` is, the less the fit follows outliers in ``y``. No ``p`` resists
outliers in ``X``: a far row pulls in proportion to its distance.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import SketchedLpRegressor

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 100_000)
y = 1 + x + rng.standard_normal(len(x))
is_outlier = rng.random(len(x)) < 0.15

datasets = {
    "outliers in y": (
        x,
        np.where(is_outlier & (x > 5), y + rng.uniform(10, 40, len(x)), y),
    ),
    "outliers in X": (np.where(is_outlier, x + rng.uniform(20, 30, len(x)), x), y),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, (title, (inputs, targets)) in zip(axes, datasets.items(), strict=True):
    ax.plot(inputs[:1500], targets[:1500], ".", color="0.7", markersize=3)
    ends = np.array([[0], [inputs.max()]])
    for p in (1, 1.5, 2):
        model = SketchedLpRegressor(p, random_state=0).fit(inputs[:, None], targets)
        ax.plot(ends, model.predict(ends), label=f"p = {p}, slope {model.coef_[0]:.2f}")
    ax.set(title=f"{title} (the true slope is 1)", xlabel="x", ylabel="y")
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.legend(loc="upper left")
plt.show()
