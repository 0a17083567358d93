"""The real data sets of `cargo xtask compare accuracy`: what is given of each, and how a fill is scored.

The masks of the traffic tables are those of Xinyu Chen's transdim, draw for draw, so that its figures compare.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pandas
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass
class Case:
    truth: Array
    given: Array
    scored: Mask
    metrics: tuple[str, ...]

    @classmethod
    def hiding(cls, truth: Array, hidden: Mask, *metrics: str) -> "Case":
        given = truth.copy()
        given[hidden] = np.nan
        return cls(truth, given, hidden & ~np.isnan(truth), metrics)

    def score(self, metric: str, filled: Array) -> float:
        truth, guess = self.truth[self.scored], filled[self.scored]
        match metric:
            case "MAPE":
                return 100 * float(np.abs(guess / truth - 1).mean())
            case "MAE":
                return float(np.abs(guess - truth).mean())
            case "RMSE":
                return float(np.linalg.norm(guess - truth) / np.sqrt(truth.size))
            case "deviations":
                channel = np.nonzero(self.scored)[0]
                return float(
                    np.linalg.norm((guess - truth) / np.nanstd(self.truth, axis=1)[channel]) / np.sqrt(truth.size)
                )
            case "PSNR":
                return -20 * float(
                    np.log10(np.linalg.norm(guess.clip(0, 255) - truth) / 255 / np.sqrt(self.truth.size))
                )
            case _:
                return float(np.linalg.norm(guess - truth) / np.linalg.norm(truth))

    def loss(self, filled: Array) -> float:
        """The last metric, such that less is better."""
        return self.score(self.metrics[-1], filled) * (-1 if self.metrics[-1] == "PSNR" else 1)


def read(folder: Path, name: str) -> Array:
    if name == "colin30":
        return np.asarray(nibabel.loadsave.load(folder / "colin27.nii.gz").dataobj, dtype=np.float64)[..., 75:105]  # type: ignore[attr-defined]
    if name == "news20":
        return read(folder, "news50")[..., :20]
    return np.asarray(np.load(folder / f"{name}.npy"), dtype=np.float64)


def traffic(name: str, pattern: str, percent: int, folder: Path) -> Case:
    """Zeros are gaps in these tables."""
    truth, random = read(folder, name), np.random.RandomState(1000)
    first, second, third = truth.shape
    match name, pattern:
        case "hangzhou", "random":
            draws = random.rand(first, third, second).swapaxes(1, 2)
        case _, "random":
            draws = random.rand(first, second, third)
        case "nyc_taxi", "days":
            draws = random.rand(first, second, third)[..., np.arange(third) // 24]
        case _, "days":
            draws = random.rand(first, second, 1)
        case _:
            draws = random.rand(second, third // 6)[:, np.arange(third) // 6]
    hidden = np.broadcast_to(draws <= percent / 100, truth.shape)
    return Case.hiding(np.where(truth == 0, np.nan, truth), hidden, "MAPE", "RMSE")


def speeds(name: str, folder: Path) -> Case:
    truth, given = read(folder, name), read(folder, f"{name}_70")
    return Case(truth, given, np.isnan(given) & (truth > 0), ("MAPE", "RMSE"))


def air_quality(folder: Path) -> Case:
    """The benchmark scores March, June, September and December."""
    case = Case.hiding(read(folder, "aqi36"), read(folder, "aqi36_eval_mask") != 0, "MAE")
    hours = pandas.date_range("2014-05-01 01:00", periods=len(case.truth), freq="h")
    case.scored[~hours.month.isin([3, 6, 9, 12])] = False
    return case


def temperature(folder: Path) -> Case:
    table = pandas.read_csv(folder / "nyc_temperature_long.csv")
    labels, indices = zip(
        *(np.unique(table[key], return_inverse=True) for key in ("station", "date", "hour")), strict=True
    )
    truth = np.full([len(own) for own in labels], np.nan)
    truth[indices] = table["temp_f"]
    return Case.hiding(truth, np.random.default_rng(0).random(truth.shape) < 0.2, "RMSE")


def gases(run: int, percent: int, folder: Path) -> Case:
    """The first 120 days, of the channels that have most of their readings."""
    readings = (
        pandas.read_csv(folder / "AirQualityUCI.csv").iloc[:, 2:].dropna().to_numpy(dtype=np.float64, copy=True).T
    )
    readings[readings == -200] = np.nan
    truth = readings[np.isnan(readings).mean(axis=1) < 0.5, : 120 * 24]
    draws = np.random.default_rng(0).random((len(truth), truth.shape[1] // run))
    return Case.hiding(truth, draws.repeat(run, axis=1) < percent / 100, "deviations")


def sampled(name: str, percent: int, metric: str, folder: Path) -> Case:
    truth = read(folder, name)
    places = np.argsort(np.random.default_rng(0).permutation(truth.size)).reshape(truth.shape)
    return Case.hiding(truth, places >= round(truth.size * percent / 100), metric)


TRAFFIC = {
    "hangzhou": [("random", 30), ("random", 90), ("days", 30), ("blackout", 30)],
    "birmingham": [("random", 40), ("days", 40)],
    "nyc_taxi": [("random", 40), ("days", 40)],
}
PICTURES = [
    ("house", 10),
    ("peppers", 20),
    ("einstein", 1),
    ("news20", 5),
    ("news20", 20),
    ("news50", 10),
    ("colin30", 10),
]
CUBES = [("akiyo", 20), ("pines", 10), ("salinas_a", 10)]

CASES: dict[str, Callable[[Path], Case]] = {
    **{f"{name}-{gaps}-{rate}": partial(traffic, name, gaps, rate) for name in TRAFFIC for gaps, rate in TRAFFIC[name]},
    **{name: partial(speeds, name) for name in ("highd", "citysim")},
    "aqi36": air_quality,
    "temperature-random-20": temperature,
    "gases-random-20": partial(gases, 1, 20),
    "gases-runs-15": partial(gases, 12, 15),
    **{f"{name}-{rate}": partial(sampled, name, rate, "PSNR") for name, rate in PICTURES},
    **{f"{name}-{rate}": partial(sampled, name, rate, "relative") for name, rate in CUBES},
}
