"""Limits are checked first. The programs run with their address space capped."""

import json
import subprocess
import sys

import pytest

PRELUDE = """
import json, os, resource, sys, scipy.linalg
import numpy as np, pytest, scipy.sparse as sp, sklearn_lpsketch as lp
from threadpoolctl import threadpool_limits

threadpool_limits(1)
for library in (np, scipy):  # BLAS reserves its buffers on first use
    library.linalg.qr(np.ones((300, 300)) @ np.eye(300))
rng = np.random.default_rng(0)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
"""
PROGRAMS = {
    "a wide matrix in another format": """
X = sp.coo_array(([1.0], ([0], [0])), shape=(10**9, 10**8))
with pytest.raises(ValueError, match="limit is 10,000"):
    lp.SketchedLpRegressor().fit(X, np.broadcast_to(np.float32(0), 10**9))
with pytest.raises(ValueError, match="limit is 10,000"):
    lp.leverage_scores(X)
""",
    "lengths that differ": """
with pytest.raises(ValueError, match="inconsistent"):
    lp.SketchedLpRegressor().fit(sp.coo_array((10**9, 2)), np.zeros(5))
""",
    "many targets": """
X, Y = rng.random((50_000, 2)), np.broadcast_to(np.float32(1), (50_000, 12_000))
for fit in [
    lp.SketchedLpRegressor(certify=False).fit,
    lp.SketchedLpRegressor().partial_fit,
    lp.LpRowSampler().fit,
    lp.CoresetRegressor(lp.SketchedLpRegressor()).fit,
]:
    with pytest.raises(ValueError, match="y has 12,000.*fewer targets"):
        fit(X, Y)
""",
    "no rows and a huge sketch": """
for kind in (lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer):
    model = kind(sketch_size=10**10).fit(np.eye(3))
    for empty in (np.empty((0, 3)), sp.csr_array((0, 3))):
        with pytest.raises(ValueError, match="smaller sketch_size.$"):
            model.apply(empty)
""",
    "low rank": """
places = rng.integers(0, [50_000, 20_000], (500_000, 2)).T
X = sp.csr_array((rng.random(500_000), tuple(places)), shape=(50_000, 20_000))
assert lp.low_rank_approximation(X, 50, random_state=0)[2].shape == (50, 20_000)
with pytest.raises(ValueError, match="Lower rank or raise eps.$"):
    lp.low_rank_approximation(sp.csr_array((10**5, 10**5)), 50, eps=1e-3)
""",
    "counts": """
X, y = rng.random((200, 5)), rng.random(200)
median = lp.SketchedQuantileRegressor(eps=0).fit(X, y)
for call, cause in [
    (lambda: lp.quantile_path(X, y, alphas=10**9), "alphas"),
    (lambda: lp.quantile_path(X, y, alphas=range(10**9)), "alphas"),
    (lambda: lp.SketchedQuantileRegressorCV(alphas=10**9).fit(X, y), "alphas"),
    (lambda: lp.SketchedQuantileRegressor(np.broadcast_to(0.5, 10**9)).fit(X, y), "quan"),
    (lambda: lp.summarize(median, X, y, method="bootstrap", n_resamples=10**9), "resam"),
]:
    with pytest.raises(ValueError, match=cause):
        call()
""",
    "a large summary": """
X, y = rng.random((300, 60)), rng.random(300)
model = lp.SketchedQuantileRegressor(np.linspace(0.4, 0.6, 200)).fit(X, y)
with pytest.raises(ValueError, match="12,200 coefficients.*limit is 12,000"):
    lp.summarize(model, X, y)
""",
    "many clusters": """
X, y = rng.random((100_000, 20)), rng.random(100_000)
model = lp.SketchedQuantileRegressor(np.linspace(0.3, 0.7, 37), eps=0).fit(X, y)
assert lp.summarize(model, X, y, clusters=np.arange(100_000) // 2).df_residual == 49_999
""",
}
# Each program gets a forked process, which spares it the time that the imports take.
SERVER = """
for program in sys.stdin:
    if not (child := os.fork()):
        exec(json.loads(program))
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""


@pytest.fixture(scope="module")
def server():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PRELUDE + SERVER], **options) as started:
        yield started


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("name", PROGRAMS)
def test_under_a_memory_cap(name, server):
    print(json.dumps(PROGRAMS[name]), file=server.stdin, flush=True)
    assert server.stdout.readline() == "0\n"
