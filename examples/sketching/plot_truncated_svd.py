"""
The embedding before TruncatedSVD
=================================

The embedding with ``p=2`` compresses 300,000 rows to 4,000 in one pass, and keeps the
leading singular values and vectors.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import TruncatedSVD
from sklearn.pipeline import make_pipeline

from sklearn_lpsketch import SparseEmbeddingTransformer

rng = np.random.default_rng(0)
X = rng.standard_normal((300_000, 100)) / np.arange(1, 101) ** 0.7

embedding = SparseEmbeddingTransformer(p=2, sketch_size=4_000, random_state=0)
models = {
    "all rows": (make_pipeline(TruncatedSVD(15, random_state=0)), "o-"),
    "sketch": (make_pipeline(embedding, TruncatedSVD(15, random_state=0)), "x"),
}
fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, (model, style) in models.items():
    began = time.perf_counter()
    values = model.fit(X)[-1].singular_values_
    label = f"{name}: {time.perf_counter() - began:.2f} s"
    ax.plot(range(1, 16), values, style, fillstyle="none", label=label)
ax.set(xlabel="component", ylabel="singular value", ylim=0, xticks=range(1, 16, 2))
ax.legend()
plt.show()

# %%
# The pipeline's ``transform`` would sketch again. To project the rows themselves, use
# its last step.
print(models["sketch"][0][-1].transform(X).shape)
