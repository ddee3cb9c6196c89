"""Which columns of a wide frame hold anything, in a few numbers for each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_PREFIX, _BITS = "known_bits_", 64


def known_bits(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A bit for each row and name, which is set where the frame has a value."""
    is_known = np.zeros((len(frame), -(-len(names) // _BITS) * _BITS), bool)
    is_known[:, : len(names)] = frame.notna().reindex(columns=list(names), fill_value=False)
    return pd.DataFrame(np.packbits(is_known, axis=1).view(np.int64), frame.index).add_prefix(_PREFIX)


def known_columns(bits: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """The names that have a value in any of these rows, which have the columns of `known_bits`."""
    words = np.bitwise_or.reduce(bits.filter(like=_PREFIX).to_numpy(np.int64), axis=0)
    return [name for name, bit in zip(names, np.unpackbits(words.view(np.uint8)), strict=False) if bit]
