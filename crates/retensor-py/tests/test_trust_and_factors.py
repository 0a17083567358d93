"""Intervals, outliers, the report, sparse decomposition and unmixing."""

import pickle

import numpy as np
import pandas as pd
import pytest
import retensor
import scipy.sparse


def test_a_frame_gets_intervals_outliers_and_a_report(tmp_path):
    random = np.random.default_rng(0)
    truth = np.sin(np.arange(900)[:, None] / 20 + np.arange(4)) + 0.05 * random.normal(size=(900, 4))
    gaps = random.random(truth.shape) < 0.3
    given = np.where(gaps, np.nan, truth)
    spikes = random.choice(900, 20, replace=False)
    given[spikes, 0], gaps[spikes, 0] = 9, False
    frame = pd.DataFrame(given, pd.date_range("2024-05-01", periods=900, freq="h"), ["north", "east", "south", "west"])
    result = retensor.complete(frame, level=0.8)
    assert result.lower.index.equals(frame.index) and [own["label"] for own in result.channels] == list(frame)
    assert 0.75 < ((result.lower <= truth) & (truth <= result.upper)).to_numpy()[gaps].mean() < 0.86
    # Two equal readings side by side pass for a real peak.
    alone = set(spikes) - set(spikes + 1) - set(spikes - 1)
    assert {(row, 0) for row in alone} <= {outlier.coordinates for outlier in result.outliers}
    assert np.allclose(result.interval(np.argwhere(gaps))[1], result.upper.to_numpy()[gaps])
    assert pickle.loads(pickle.dumps(result)).upper.equals(result.upper)
    assert (
        "north" in result.report(tmp_path / "r.html")._repr_html_() and "2024-05" in (tmp_path / "r.html").read_text()
    )
    with pytest.raises(ValueError, match="level"):
        _ = retensor.complete(truth[:50], hide=0.2).lower


def test_sparse_input_stays_sparse():
    rows, columns = [3, 3, 90_000, 90_000], [5, 70_000, 5, 70_000]
    matrix = scipy.sparse.coo_array(([1.0, 2.0, 3.0, 6.0], (rows, columns)), shape=(10**5, 10**5))
    assert np.allclose(retensor.decompose(matrix, rank=1).predict([[90_000, 70_000], [0, 0]]), [6, 0])
    result = retensor.decompose([4, 2, 9], coordinates=[[0, 0, 0], [0, 1, 0], [5, 6, 7]], rank=2, loss="poisson")
    assert result.tensor[5, 6, 7] == pytest.approx(9, rel=1e-3) and result.agreement > 0.99
    assert "count as zeros" in result.report().html


def test_unmixing_finds_planted_spectra(tmp_path):
    random = np.random.default_rng(0)
    spectra, shares = 100 * random.random((30, 3)), random.dirichlet([0.1] * 3, (40, 50))
    mask = np.ones((40, 50))
    mask[0] = 0
    found = retensor.unmix(shares @ spectra.T, mask=mask)
    order = np.argsort(-shares[1:].sum(axis=(0, 1)))
    assert np.allclose(found.spectra, spectra[:, order], atol=0.1) and np.isnan(found.abundances[:, 0]).all()
    assert np.allclose(np.moveaxis(found.abundances, 0, 2)[1:], shares[1:, :, order], atol=0.01)
    found.save(tmp_path / "m.npz")
    assert np.array_equal(np.load(tmp_path / "m.npz")["spectra"], found.spectra) and "Spectra" in found.report().html
