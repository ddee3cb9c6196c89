"""Working on a frame of a million periods without copying all of its columns."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ..features.dictionary import HEATMAP_COLUMNS

ROWS_PER_BLOCK = 50_000


def assigned(frame: pd.DataFrame, /, **columns: Any) -> pd.DataFrame:
    """`frame.assign(**columns)`, but the other columns are shared with `frame`: change neither in place."""
    shared = frame.copy(deep=False)
    for name, values in columns.items():
        shared[name] = values
    return shared


def selected(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Those of the columns that the frame has, shared with it."""
    return pd.DataFrame({name: frame[name] for name in names if name in frame}, frame.index, copy=False)


def without_heatmap(frame: pd.DataFrame, keep: Iterable[object] = ()) -> pd.DataFrame:
    """For choosing rows, which would copy the heatmap's columns too."""
    left_out = set(HEATMAP_COLUMNS).difference(keep)
    return selected(frame, (name for name in frame if name not in left_out))


def row_blocks(frame: pd.DataFrame) -> Iterator[tuple[slice, pd.DataFrame]]:
    """The frame in blocks of rows, each with its positions. An empty frame is one block."""
    for start in range(0, max(len(frame), 1), ROWS_PER_BLOCK):
        rows = slice(start, start + ROWS_PER_BLOCK)
        yield rows, frame.iloc[rows]
