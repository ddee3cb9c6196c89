import numpy as np
import pytest

from roadrate.features.samples.geometry import _cosine
from roadrate.features.samples.layout import DEGREE, KMH, NO_FIX, NO_SPEED, SAMPLE
from roadrate.features.samples.packing import pack, unpack

FASTEST = 2000 * KMH


def random_samples(rng, count):
    """Each field wanders, sits still or leaps to the ends of its range."""
    samples = np.zeros(count, SAMPLE)
    ends = {"ts": (-(2**40), 2**42), "speed": (NO_SPEED, FASTEST), "road": (0, 4)}
    ends |= dict.fromkeys(("lat", "lon"), (NO_FIX, 180 * DEGREE))
    for name in {*SAMPLE.names} - {"at_cut", "origin"}:
        low, high = ends.get(name) or (np.iinfo(SAMPLE[name]).min, np.iinfo(SAMPLE[name]).max)
        steps = rng.choice([0, 1, -1, 2**15 - 1, 2**15, -(2**15), 1 - 2**15], count, p=[0.88, *[0.02] * 6])
        values = (rng.integers(low, high) + np.cumsum(steps)).clip(low, high)
        samples[name] = np.where(rng.random(count) < 0.02, rng.choice([low, high], count), values)
    return samples


@pytest.mark.parametrize("seed", range(5))
def test_samples_come_back_whole_in_any_order_of_packs(seed):
    rng = np.random.default_rng(seed)
    samples = random_samples(rng, 5000)
    bounds = np.unique([0, 5000, *rng.integers(5000, size=40)])
    groups = np.column_stack([bounds[:-1], bounds[1:]])
    order = rng.permutation(len(groups))
    found = unpack(pack(samples, groups).take(order), np.diff(bounds)[order])
    assert np.array_equal(found, np.concatenate([samples[start:stop] for start, stop in groups[order]]))


def test_steady_driving_takes_16_bytes_a_sample():
    samples = np.zeros(1000, SAMPLE)
    samples["ts"], samples["lat"] = 1000 * np.arange(1000), 5000 * np.arange(1000)
    assert len(pack(samples, np.array([[0, 1000]]))[0].as_py()) == 16 * 1000 + 32


def test_the_cosine_is_the_librarys_from_pole_to_pole():
    angles = np.linspace(-np.pi / 2, np.pi / 2, 10_001)
    assert np.abs(_cosine.py_func(angles) - np.cos(angles)).max() < 1e-15
