"""Intervals, the estimate's range and bad readings, on the reference workloads."""

import numpy as np
import pytest

CASES = [
    ("hangzhou-random-30", 0.87, 0.93),
    ("hangzhou-blackout-30", 0.83, 0.96),
    ("birmingham-days-40", 0.83, 0.96),
    ("gases-random-20", 0.87, 0.93),
    ("gases-runs-15", 0.83, 0.96),
    ("highd", 0.83, 0.96),
    ("house-10", 0.87, 0.93),
    ("akiyo-20", 0.87, 0.93),
    ("pines-10", 0.87, 0.93),
]


def interval_score(lower, upper, truth):
    return np.mean(upper - lower + 20 * (np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)))


@pytest.mark.parametrize(("name", "least", "most"), CASES)
def test_intervals_cover_and_beat_the_best_constant_width(accuracy, run, name, least, most):
    truth, given, scored = accuracy.load(name)
    np.save("in.npy", given)
    summary = run("complete", "in.npy", "-o", "out.npy", "--lower", "low.npy", "--upper", "high.npy", "--json")
    truth, (fill, lower, upper) = truth[scored], (np.load(f"{end}.npy")[scored] for end in ("out", "low", "high"))
    assert least <= np.mean((lower <= truth) & (truth <= upper)) <= most
    constant = np.quantile(abs(fill - truth), 0.9)
    assert interval_score(lower, upper, truth) < interval_score(fill - constant, fill + constant, truth)
    low, high = summary["estimated_error_range"]
    assert low <= np.linalg.norm(fill - truth) / np.linalg.norm(truth) <= high and summary["outliers"] == 0


@pytest.mark.parametrize("name", ["pines-10", "akiyo-20", "hangzhou-random-30"])
def test_random_readings_raise_the_error_little(accuracy, run, name):
    truth, given, scored = accuracy.load(name)
    random = np.random.default_rng(1)
    is_bad = (random.random(given.shape) < 0.02) & np.isfinite(given)
    errors = []
    for tensor in given, np.where(is_bad, random.uniform(truth.min(), truth.max(), given.shape), given):
        np.save("in.npy", tensor)
        run("complete", "in.npy", "-o", "out.npy", "-q")
        errors.append(np.linalg.norm((np.load("out.npy") - truth)[scored]))
    assert errors[1] < 1.3 * errors[0] and np.array_equal(np.load("out.npy")[is_bad], tensor[is_bad])
