"""The commercial rule that turns a technical factor into the applied one."""

import math
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..update.columns import has_telematics, numbers, observed_share
from ..update.tables import Frozen


class Design(Frozen):
    """A scale factor, two limits and the price of unobserved time. `Design()` changes nothing.

    Attributes:
        scale: What every technical factor is multiplied by.
        max_discount: The largest discount, as a share of the baseline premium.
        max_surcharge: The largest surcharge, or None for no limit.
        full_share: The observed share of a period from which its driving gets full weight.

    Examples:
        >>> design = Design(max_discount=0.3, max_surcharge=0.1)
        >>> design.lowest, design.highest
        (0.7, 1.1)
    """

    format: Literal[1, 2] = 1
    scale: float = 1.0
    max_discount: float = 1.0
    max_surcharge: float | None = None
    mean_factor: float = 1.0
    """What the policies with a device pay on average when the design redistributes."""
    unobserved_factor: float | None = None
    """The factor for unobserved time. None is the paper's rule: such time is scaled like any other."""
    full_share: float = 1.0
    hidden_day_factor: float = 1.0
    """A discount goes no further than it would if hidden days were charged at this factor."""
    usual_hidden_share: float = 0.0
    """What devices lose without anybody's doing, which is not held against a driver."""

    @property
    def lowest(self) -> float:
        return 1 - self.max_discount

    @property
    def highest(self) -> float:
        return math.inf if self.max_surcharge is None else 1 + self.max_surcharge

    def scaled(self, scale: float) -> "Design":
        """This design with another scale factor.

        Args:
            scale: What every technical factor is multiplied by.

        Returns:
            A new design.

        Examples:
            >>> Design().scaled(0.9).limit([1.0])
            array([0.9])
        """
        return self.model_copy(update={"scale": float(scale)})

    def within(self, max_discount: float, max_surcharge: float | None) -> "Design":
        """This design with other limits.

        Args:
            max_discount: The largest discount, as a share.
            max_surcharge: The largest surcharge, or None for no limit.

        Returns:
            A new design.

        Examples:
            >>> Design().within(0.2, 0.0).limit([0.5, 1.5])
            array([0.8, 1. ])
        """
        return self.model_copy(update={"max_discount": max_discount, "max_surcharge": max_surcharge})

    def limit(self, factor: ArrayLike) -> np.ndarray:
        """Scale first, then limit: the order that fits Henckaerts and Antonio (2022, Table 10).

        Args:
            factor: Technical factors.

        Returns:
            The factors of fully observed periods.

        Examples:
            >>> Design(scale=0.9, max_discount=0.3, max_surcharge=0.1).limit([0.5, 1.0, 1.5])
            array([0.7, 0.9, 1.1])
        """
        return np.clip(self.scale * np.asarray(factor, dtype=float), self.lowest, self.highest)

    def blend(self, limited: ArrayLike, weight: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Mix the price of the observed driving with that of the unobserved time.

        Args:
            limited: The factors from `limit`.
            weight: The weight of each period's observed driving, from 0 to 1.
            hidden: The share of each period's driving that may have been hidden.

        Returns:
            The applied factors. Without an `unobserved_factor` they are the limited ones.

        Examples:
            >>> Design(unobserved_factor=1.0).blend([0.8], weight=np.array([0.5]), hidden=np.zeros(1))
            array([0.9])
        """
        seen, unseen = np.asarray(limited, dtype=float), self.unobserved_factor
        if unseen is None:
            return seen
        hidden = np.maximum(hidden - self.usual_hidden_share, 0)
        floor = np.minimum(unseen, seen + hidden * (self.hidden_day_factor - seen))
        return np.maximum(weight * seen + (1 - weight) * unseen, floor)

    def apply(self, factor: ArrayLike, frame: pd.DataFrame, weight: np.ndarray | None = None) -> np.ndarray:
        """Turn the update's factors into those that are charged.

        Args:
            factor: The update factor of each row.
            frame: The rows. Their `has_telematics`, `observed_share` and `hidden_share` are read if present.
            weight: The update's credibility, which by default follows from `observed_share`.

        Returns:
            The applied factor of each row; exactly 1 without a device.

        Examples:
            >>> Design(max_discount=0.3).apply([0.6, 0.6], pd.DataFrame({"has_telematics": [True, False]}))
            array([0.7, 1. ])
        """
        share = observed_share(frame)
        if self.unobserved_factor is None:
            return np.where(share > 0, self.limit(factor), 1.0)
        weight = np.minimum(share / self.full_share, 1) if weight is None else weight
        full = 1 + (np.asarray(factor, dtype=float) - 1) / np.where(weight > 0, weight, 1)
        return np.where(is_enrolled(frame), self.blend(self.limit(full), weight, hidden_share(frame)), 1.0)


def hidden_share(frame: pd.DataFrame) -> np.ndarray:
    """The share of each period's driving that may have been hidden; none when the frame does not say."""
    shares = numbers(frame, "hidden_share") if "hidden_share" in frame else np.zeros(len(frame))
    return np.clip(np.nan_to_num(shares), 0, 1)


def is_enrolled(frame: pd.DataFrame) -> np.ndarray:
    """Which rows have a device, even one that never spoke."""
    return has_telematics(frame) | (hidden_share(frame) > 0)
