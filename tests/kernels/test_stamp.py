"""Kernels that were built from another source are never used."""

import pytest

from sklearn_lpsketch import _kernels
from sklearn_lpsketch._kernels.stamp import source_stamp


def test_any_change_to_the_source_changes_the_stamp(tmp_path):
    assert source_stamp(tmp_path) is None
    stamps = set()
    for name, text in [("a.pxi", "1"), ("a.pxi", "2"), ("b.h", "3"), ("c.pyx", "4")]:
        (tmp_path / name).write_text(text)
        stamps.add(source_stamp(tmp_path))
    assert len(stamps) == 4


def test_stale_kernels_give_way_to_numpy(monkeypatch):
    if len(_kernels.available()) == 1:
        pytest.skip("nothing was compiled")
    monkeypatch.setattr(_kernels, "source_stamp", lambda _: 1)
    with pytest.warns(UserWarning, match="built from another source"):
        assert list(_kernels.available()) == ["numpy"]
