"""The covariance with ``J = G / (G-1) * sum(u u')``, for the gradients u of G clusters.

A cluster's ``inv(H) @ u`` has an entry for each coefficient of each fit. Those of all the
clusters may be far larger than X, so they are made and used in batches.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, Array, as_float64
from .._rows.memory import MemoryStorage
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._rows.threads import Crew
from .fitted import Fitted, Units

# A batch has about so many entries: of rows in memory, and where it costs a whole pass.
_BATCH_ENTRIES, _PASS_ENTRIES = 2_000_000, 25_000_000
_LEAST_ROWS = 512

# Some clusters in increasing order, and a row of sums for each.
_Sums = tuple[Array, Array]
# Gives a factor for each row of a block.
Terms = Callable[[Block], Array]


@dataclass(frozen=True)
class Clustering:
    """One way of clustering the rows, in `count` clusters that have any weight."""

    units: Units
    count: int

    @classmethod
    def of(cls, rows: Rows, labels: Array) -> "Clustering":
        units = Units(False, labels)
        found = rows.run(Pass("count clusters", partial(_present, units), add))
        count = int(np.count_nonzero(np.bincount(np.concatenate(found))))
        if count < 2:
            raise ValueError(
                "Clustered errors need at least two clusters, and there is one."
            )
        return cls(units, count)


def _present(units: Units, block: Block) -> tuple[Array, ...]:
    return (np.unique(units.clusters_of(block)[block.weight > 0]),)


def clusterings(rows: Rows, labels: Sequence[Array]) -> list[Clustering]:
    """Return each way's clustering. Two ways are followed by that of their pairs."""
    if len(labels) == 2:
        pairs = labels[0] * (labels[1].max() + 1) + labels[1]
        labels = [*labels, np.unique(pairs, return_inverse=True)[1]]
    return [Clustering.of(rows, each) for each in labels]


def clustered_covariance(
    rows: Rows,
    fits: Sequence[Fitted],
    columns: Sequence[Array],
    ways: Sequence[Clustering],
) -> Array:
    """Return the joint covariance of all the fits. Two ways have ``J1 + J2 - J12``."""
    joint = _one_way(rows, fits, columns, ways[0])
    if len(ways) == 1:
        return joint
    joint += _one_way(rows, fits, columns, ways[1])
    unit = np.sqrt(np.where(joint.diagonal() > 0, joint.diagonal(), 1.0))
    joint -= _one_way(rows, fits, columns, ways[2])
    return _semidefinite(joint / unit / unit[:, None], len(fits)) * unit * unit[:, None]


def _semidefinite(joint: Array, n_fits: int) -> Array:
    """Set negative eigenvalues to zero. No fit's own block depends on the other fits."""
    width = len(joint) // n_fits
    parts = [slice(k, k + width) for k in range(0, len(joint), width)]
    roots = [_power(joint[part, part], 0.5) for part in parts]
    joint = _power(joint, 1.0)
    for part, root in zip(parts, roots, strict=True):
        change = root @ _power(joint[part, part], -0.5)
        joint[part] = change @ joint[part]
        joint[:, part] = joint[:, part] @ change.T
    return joint


def _power(symmetric: Array, power: float) -> Array:
    values, axes = np.linalg.eigh(symmetric)
    is_kept = values > MACHINE_EPS * len(values) * values[-1]
    return axes[:, is_kept] * values[is_kept] ** power @ axes[:, is_kept].T


def cluster_sums(
    rows: Rows, terms: Sequence[Terms], columns: Sequence[Array], units: Units
) -> Iterator[Array]:
    """Yield batches of clusters, with a sum of ``term * a @ column`` for each column."""
    assert units.clusters is not None
    sums_of = partial(_cluster_sums, terms, columns, units)
    width = sum(each.shape[1] for each in columns)
    n_labels = int(units.clusters.max()) + 1
    if isinstance(rows.storage, MemoryStorage) and n_labels * width > _BATCH_ENTRIES:
        size = max(_BATCH_ENTRIES // max(width, rows.storage.shape[1]), _LEAST_ROWS)
        whole = rows.storage.block(rows.frame)
        return _by_sorting(whole, units.clusters, sums_of, size, rows.crew)
    return _by_passes(rows, units, sums_of, n_labels, max(_PASS_ENTRIES // width, 1))


def _weighted_slope(fit: Fitted, block: Block) -> Array:
    weight = block.weight
    return np.where(weight > 0, weight * fit.loss.slope(fit.residual(block)), 0.0)


def _one_way(
    rows: Rows, fits: Sequence[Fitted], columns: Sequence[Array], way: Clustering
) -> Array:
    terms, width = (
        [partial(_weighted_slope, fit) for fit in fits],
        len(fits) * columns[0].shape[1],
    )
    joint, waiting = np.zeros((width, width)), []
    # Small batches wait, as each product also costs the size of `joint`.
    for sums in cluster_sums(rows, terms, columns, way.units):
        waiting.append(sums)
        if sum(map(len, waiting)) >= _LEAST_ROWS // 2:
            joint += _squares(waiting)
            waiting = []
    joint += _squares(waiting) if waiting else 0.0
    joint *= way.count / (way.count - 1)
    return joint


def _squares(batches: list[Array]) -> Array:
    sums = np.concatenate(batches)
    return np.asarray(sums.T @ sums)


def _by_sorting(
    whole: Block,
    clusters: Array,
    sums_of: Callable[[Block], _Sums],
    size: int,
    crew: Crew,
) -> Iterator[Array]:
    """Read the rows cluster by cluster, so that only a batch's last one is incomplete."""
    order = np.argsort(clusters, kind="stable")
    parts = (order[start : start + size] for start in range(0, len(order), size))
    last_label, last = -1, None
    for labels, sums in crew.map(lambda part: sums_of(whole.take(part)), parts):
        if last is not None and labels[0] == last_label:
            sums[:1] += last
        elif last is not None:
            yield last
        yield sums[:-1]
        last_label, last = labels[-1], sums[-1:]
    assert last is not None
    yield last


def _by_passes(
    rows: Rows, units: Units, sums_of: Callable[[Block], _Sums], n_labels: int, size: int
) -> Iterator[Array]:
    for first in range(0, n_labels, size):
        visit = (
            sums_of
            if size >= n_labels
            else partial(_in_range, sums_of, units, first, size)
        )
        yield rows.run(Pass("clusters", visit, _merge))[1]


def _in_range(
    sums_of: Callable[[Block], _Sums], units: Units, first: int, size: int, block: Block
) -> _Sums:
    labels = units.clusters_of(block)
    return sums_of(
        block.take(np.flatnonzero((first <= labels) & (labels < first + size)))
    )


def _merge(left: _Sums, right: _Sums) -> _Sums:
    labels = np.union1d(left[0], right[0])
    sums = np.zeros((len(labels), left[1].shape[1]))
    for own, values in (left, right):
        sums[labels.searchsorted(own)] += values
    return labels, sums


def _cluster_sums(
    terms: Sequence[Terms], columns: Sequence[Array], units: Units, block: Block
) -> tuple[Array, Array]:
    clusters, place = np.unique(units.clusters_of(block), return_inverse=True)
    parts, sums = [as_float64(part) for part in block.parts], []
    for term, inverse in zip(terms, columns, strict=True):
        adding = _adding(term(block), place, len(clusters))
        offsets, slopes = block.lift(inverse)
        total, first = np.outer(adding.sum(axis=1), offsets), 0
        for part in parts:
            total += (adding @ part) @ slopes[first : first + part.shape[1]]
            first += part.shape[1]
        sums.append(total)
    return clusters, np.hstack(sums)


def _adding(factors: Array, place: Array, count: int) -> Any:
    """Return the matrix that adds each row, times its factor, to row number `place`."""
    shape = (count, len(place))
    return sp.csc_array((factors, place, np.arange(len(place) + 1)), shape).tocsr()
