"""
Streaming and Dask
==================

``partial_fit`` sees each chunk once and keeps a sample of bounded size. ``fit`` on a Dask
array reads the chunks several times, and proves its answer.
"""

import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

from sklearn_lpsketch import SketchedLpRegressor

rng = da.random.default_rng(0)
X = rng.standard_normal((1_000_000, 10), chunks=(50_000, 10))
y = X.sum(axis=1) + rng.standard_t(3, 1_000_000, chunks=50_000)
X, y = X.persist(), y.persist()

exact = SketchedLpRegressor(eps=0, verbose=1, random_state=0).fit(X, y)

# %%
# The stream is judged on all the rows, against the bound that the Dask fit proved.
stream = SketchedLpRegressor(eps=0.01, random_state=0)
excess, state = [], []
for X_chunk, y_chunk in zip(X.blocks, y.blocks, strict=True):
    stream.partial_fit(X_chunk.compute(), y_chunk.compute())
    excess.append(abs(y - stream.predict(X)).sum().compute() / exact.lower_bound_ - 1)
    state.append(len(pickle.dumps(stream)) / 1e6)

seen = np.cumsum(X.chunks[0]) / 1e6
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(seen, 100 * np.array(excess), "o-")
left.axhline(1, color="0.4", linestyle="--", label="eps")
left.set(xlabel="million rows seen", ylabel="loss above the optimum (%)", ylim=(0, 1.2))
left.legend(loc="center right")
right.plot(seen, state, "o-")
right.set(
    xlabel="million rows seen", ylabel="pickled state (MB)", ylim=(0, 1.3 * max(state))
)
plt.show()
