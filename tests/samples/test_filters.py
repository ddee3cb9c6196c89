import numpy as np
import pytest
from scipy import ndimage

from roadrate.features.samples.filters import running_maximum, running_mean, running_median


@pytest.mark.parametrize("seed", range(40))
def test_the_filters_give_what_scipy_gives(seed):
    rng = np.random.default_rng(seed)
    size, mirrored = int(rng.integers(1, 40)), bool(seed % 2)
    values = rng.normal(size=(rng.integers(size // 2 + 1, 200), 3)).round(seed % 3)  # with ties
    mode = "reflect" if mirrored else "nearest"
    means = ndimage.uniform_filter1d(values, size, axis=0, mode=mode)
    assert running_mean(values, size, mirrored) == pytest.approx(means, abs=1e-12)
    medians = ndimage.median_filter(values, (size, 1), mode=mode)
    assert np.array_equal(running_median(values, size, mirrored), medians)
    assert np.array_equal(running_median(values[:, 0], size, mirrored), medians[:, 0])
    assert np.array_equal(running_maximum(values, size), ndimage.maximum_filter1d(values, size, axis=0))
