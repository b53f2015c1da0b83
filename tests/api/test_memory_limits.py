"""Limits are checked first. The programs run with their address space capped."""

import subprocess
import sys

import pytest

PRELUDE = """
import resource, scipy.linalg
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
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_under_a_memory_cap():
    """They share one process, because starting one takes longer than most of them."""
    code = "".join(f"print({name!r}){program}" for name, program in PROGRAMS.items())
    command = [sys.executable, "-c", PRELUDE + code]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
