"""The sampler's weights, and what happens when the sketch or the sample is bad."""

import numpy as np
import pytest
from oracles import assert_certified, make_model, optimum

from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.overview import take_overview
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._sketch import algorithms as sampling
from sklearn_lpsketch._sketch import subspace
from sklearn_lpsketch._sketch.sampling import Sample, sample_rows


def test_sample_weights_are_unbiased(rng):
    """Each of the five means is allowed four standard errors."""
    X, totals = np.abs(rng.standard_cauchy((500, 1))), []
    with open_rows(MemoryStorage(X, np.empty((500, 0))), 1) as rows:
        for seed in rng.integers(2**63, size=400).tolist():
            sample = sample_rows(
                rows, take_overview(rows).probe, np.eye(1), 1.0, 100, seed
            )
            values = sample.weight * np.sqrt(sample.block.X[:, 0])
            totals.append(np.bincount(sample.block.index // 100, values, 5))
    error = np.mean(totals, axis=0) - np.sqrt(X).reshape(5, 100).sum(axis=1)
    assert np.all(np.abs(error) < 4 * np.std(totals, axis=0) / 20)


@pytest.mark.parametrize("loss", [1, 1.5, 2, ("quantile", 0.8)], ids=str)
def test_a_sketch_that_loses_a_direction_is_repaired(loss, tall, monkeypatch):
    embed = subspace.embed_truncated
    monkeypatch.setattr(
        subspace, "embed_truncated", lambda *a, **k: embed(*a, **k) * [1, 1, 0, 1, 1]
    )
    model = make_model(loss).fit(tall[0] * [1, 1e-30, 1, 1], tall[1])
    assert model.rank_ == 5
    assert_certified(model, optimum(loss, *tall)[0])


def keeping(is_kept):
    def sample_some(*arguments):
        sample = sample_rows(*arguments)
        kept = np.flatnonzero(is_kept(sample.block))
        return Sample(sample.block.take(kept), sample.inverse_probability[kept])

    return sample_some


@pytest.mark.parametrize("loss", [1, 1.5, ("quantile", 0.8)], ids=str)
def test_a_biased_sample_only_costs_passes(loss, tall, monkeypatch):
    monkeypatch.setattr(sampling, "sample_rows", keeping(lambda b: b.y[:, 0] > 0.5))
    assert_certified(make_model(loss).fit(*tall), optimum(loss, *tall)[0])


@pytest.mark.parametrize("loss", [1, 1.5, 2], ids=str)
def test_a_sample_that_misses_a_category_is_completed(loss, tall, monkeypatch):
    X = np.c_[tall[0], np.arange(len(tall[0])) % 1_000 != 7]
    monkeypatch.setattr(sampling, "sample_rows", keeping(lambda b: b.X[:, -1] == 1))
    assert_certified(make_model(loss).fit(X, tall[1]), optimum(loss, X, tall[1])[0])
