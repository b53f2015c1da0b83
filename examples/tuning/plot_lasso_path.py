"""
A lasso path, and its penalty by cross-validation
=================================================

The lasso adds ``alpha`` times the coefficients' absolute values to the loss, which makes
many of them exactly zero. Here 5 of 300 columns matter, and the noise has heavy tails.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import SketchedQuantileRegressorCV, quantile_path

rng = np.random.default_rng(0)
X = rng.standard_normal((1_000, 300))
y = X[:, :5] @ [3.0, -2.0, 1.5, -1.0, 0.5] + rng.standard_cauchy(1_000)

alphas = np.geomspace(0.25, 0.005, 30)
path = quantile_path(X, y, alphas=alphas)
model = SketchedQuantileRegressorCV(alphas=alphas, verbose=1).fit(X, y)
print(
    f"{np.count_nonzero(model.coef_)} slopes; the first five: {model.coef_[:5].round(2)}"
)

# %%
# As the penalty falls, the five real columns enter first. The held-out loss is least
# soon after the others begin to.
fig, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.6), sharex=True, layout="constrained"
)
left.semilogx(path.alphas, path.coefs[5:].T, color="0.7", linewidth=0.5)
left.semilogx(path.alphas, path.coefs[:5].T)
left.set(xlabel="alpha", ylabel="coefficient")
right.semilogx(model.alphas_, model.loss_path_.mean(axis=1), "o-", markersize=3)
right.set(xlabel="alpha", ylabel="held-out pinball loss")
for panel in (left, right):
    panel.axvline(model.alpha_, color="k", linestyle="--", linewidth=1, label="chosen")
left.invert_xaxis()
right.legend()
plt.show()
