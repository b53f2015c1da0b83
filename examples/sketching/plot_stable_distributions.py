"""
The order of the stable distributions
=====================================

The embeddings use *p-stable* random numbers X, which are Cauchy at p = 1 and normal at
p = 2. This is Meng and Mahoney's figure of the distribution of ``abs(X / 2)**p``. They
conjecture that the curves never cross. The lines are SciPy's distribution functions, and
the dots are from ``stable_rvs``. The vertical axis magnifies both tails.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import levy_stable

from sklearn_lpsketch import stable_rvs

t = np.geomspace(1e-2, 1e2, 41)
fig, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for p in np.linspace(1, 2, 11):
    color = plt.get_cmap("viridis")(0.9 * (p - 1))
    cdf = 2 * levy_stable.cdf(2 * t ** (1 / p), p, 0) - 1
    draws = np.sort(np.abs(stable_rvs(p, 1_000_000, random_state=0) / 2) ** p)
    seen = np.searchsorted(draws, t[::4]) / len(draws)
    ax.plot(t, cdf.clip(max=1 - 1e-9), color=color, label=f"{p:.1f}")
    ax.plot(t[::4], seen.clip(max=1 - 1e-9), ".", color=color)
ax.set(xscale="log", yscale="logit", xlabel="t", ylabel="F(t)", ylim=(5e-3, 1 - 3e-4))
ax.legend(title="p", ncols=2)
plt.show()
