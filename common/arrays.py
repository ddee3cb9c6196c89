"""From Arrow to NumPy."""

import numpy as np
import pyarrow as pa


def filled(values: pa.Array, missing: int) -> np.ndarray:
    """With a number in place of nulls. Most columns have none, and are then neither copied nor scanned."""
    return (values.fill_null(missing) if values.null_count else values).to_numpy()
