"""Measure what makes a standard error unreliable, for each reported coefficient.

With c the coefficient's column of ``inv(H)``, a row adds ``u = w * a @ c`` times its
slope to the coefficient's error. If some rows or clusters have the shares s of
``sum(u**2)``, their *effective number* is ``1 / sum(s**2)``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add, attrgetter

import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy

from .._kernels import kernels
from .._rows import random
from .._rows.block import Block, join
from .._rows.matrix import Array, chunks
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._rows.sparse_gram import Gram
from .clusters import Clustering, cluster_sums
from .fitted import Units

# Shares are measured on a sample. A row is sure to be in it if they add up to about one
# over this. Their sum is estimated from so many random projections.
_CERTAIN, _PROJECTIONS = 60, 8
# A coefficient varies between clusters if its u add up there to this many times the
# variance that independent rows would give.
_BETWEEN = 2.0


@dataclass(frozen=True)
class Influence:
    """Arrays have an entry for each reported coefficient."""

    n_rows: Array  # the effective number of observations
    n_spread: Array  # exp(-sum(s * log(s))), which also counts the many with small shares
    pull: Array  # the root mean square of a @ c, weighted by the shares
    n_clusters: Array  # that of clusters, or infinity
    # That of clusters if their rows were perfectly correlated, where it would matter.
    n_correlated: Array
    total: Array  # sum(w * a), for the working columns


def measure_influence(
    rows: Rows,
    directions: Array,
    variance: Gram,
    units: Units,
    ways: Sequence[Clustering],
) -> Influence:
    """`directions` has each c, and `variance` is the Gram matrix of the weighted rows."""
    lengths = np.sqrt(np.einsum("ij,ij->j", directions, variance @ directions))
    directions = directions / np.where(lengths > 0, lengths, np.inf)
    count = directions.shape[1]
    projection = directions @ random.probes(0, count, _PROJECTIONS)
    projection *= np.sqrt(count / np.vdot(projection, variance @ projection))
    found = rows.run(Pass("influence", partial(_sample, projection, units), add))
    totals, blocks, chances = zip(*found, strict=True)
    sample, chance = join(blocks), np.concatenate(chances)
    weight, counts = units.variance_weight(sample) / chance, units.counts(sample)
    labels = [
        np.unique(way.units.clusters_of(sample), return_inverse=True)[1] for way in ways
    ]
    adding = [sp.csr_array((np.ones(len(k)), (k, np.arange(len(k))))) for k in labels]
    (n_rows, entropy, pull), n_clusters = np.zeros((3, count)), np.full(count, np.inf)
    for part in chunks(count, len(sample), least=16):
        squares = sample.dot(directions[:, part]) ** 2
        shares = weight[:, None] * squares
        n_rows[part] = 1 / ((chance / counts) @ shares**2)
        own_shares, unit = shares * (chance / counts)[:, None], shares.sum(axis=0)
        entropy[part] = -xlogy(shares, own_shares).sum(axis=0) / unit
        pull[part] = np.sqrt((shares * squares).sum(axis=0) / unit)
        for each in adding:
            sums = each @ shares
            own = sums.sum(axis=0) ** 2 / (sums**2).sum(axis=0)
            n_clusters[part] = np.fmin(n_clusters[part], own)
    n_correlated = np.full(count, np.inf)
    for way in ways:
        batches = cluster_sums(rows, [attrgetter("weight")], [directions], way.units)
        squares, fourths = np.zeros((2, count))
        for sums in batches:
            squares += (sums**2).sum(axis=0)
            fourths += ((sums**2) ** 2).sum(axis=0)
        own = np.where(squares > _BETWEEN, squares**2 / fourths, np.inf)
        n_correlated = np.fmin(n_correlated, own)
    total = np.sum(totals, axis=0)
    return Influence(
        n_rows, np.exp(entropy), pull * lengths, n_clusters, n_correlated, total
    )


def _sample(
    projection: Array, units: Units, block: Block
) -> tuple[tuple[Array, Block, Array], ...]:
    chance = _CERTAIN * units.variance_weight(block) * block.squared_norms(projection)
    kept = np.flatnonzero(kernels.row_uniform(0, block.index) < chance)
    total = block.transposed_dot(block.weight)
    return ((total, block.take(kept), np.minimum(chance[kept], 1.0)),)
