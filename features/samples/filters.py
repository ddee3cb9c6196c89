"""Running means, medians and maxima along the first axis.

They give what `scipy.ndimage` gives, whose import would take a tenth of the time of a small load.
"""

import numpy as np

from .compiled import kernel


def running_mean(values: np.ndarray, size: int, mirrored: bool = False) -> np.ndarray:
    padded = _padded(values, size, mirrored)
    return sum(padded[at : at + len(values)] for at in range(size)) / size  # type: ignore[return-value]


def running_maximum(values: np.ndarray, size: int) -> np.ndarray:
    padded = _padded(values, size, mirrored=True)
    return np.maximum.reduce([padded[at : at + len(values)] for at in range(size)])


def running_median(values: np.ndarray, size: int, mirrored: bool = False) -> np.ndarray:
    columns = np.ascontiguousarray(np.atleast_2d(_padded(values, size, mirrored).T), dtype=np.float64)
    medians = np.empty((len(columns), len(values)))
    for column, own in zip(columns, medians, strict=True):
        _slide(column, np.sort(column[:size]), own)
    return medians.T.reshape(values.shape)


def _padded(values: np.ndarray, size: int, mirrored: bool) -> np.ndarray:
    """With half a window more at each end: the end value again, or the values in reverse."""
    if not (count := len(values)):
        return values
    at = np.arange(-(size // 2), count + (size - 1) // 2)
    if mirrored:
        at %= 2 * count
        at = np.minimum(at, 2 * count - 1 - at)
    return values.take(at, axis=0, mode="clip")


@kernel
def _slide(values: np.ndarray, window: np.ndarray, medians: np.ndarray) -> None:
    """`window` starts as the first values, sorted, and is kept so as each takes the place of the oldest."""
    size = len(window)
    for at in range(len(medians)):
        if at:
            place, new = 0, values[at + size - 1]
            while place < size - 1 and window[place] < values[at - 1]:
                place += 1
            while place > 0 and window[place - 1] > new:
                window[place], place = window[place - 1], place - 1
            while place < size - 1 and window[place + 1] < new:
                window[place], place = window[place + 1], place + 1
            window[place] = new
        medians[at] = window[size // 2]
