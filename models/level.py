"""The price level of the policies without a device, where those who take one are other risks."""

from typing import Self

import numpy as np
import pandas as pd

from .baseline.response import BaselineResponse
from .baseline.summary import Target
from .flags import as_flags
from .update.columns import has_telematics
from .update.tables import Frozen

SIGNIFICANT_Z = 2.5
FEWEST_CLAIMS = 20
AWAITS = "awaits_driving"


class Level(Frozen):
    """What the baseline is multiplied by, so that it is the cost of a policy without a device."""

    frequency: float = 1.0
    severity: float = 1.0
    device_frequency: float = 1.0
    device_severity: float = 1.0
    """The frequency and severity of the policies with a device, against that baseline."""

    @property
    def with_device(self) -> float:
        return self.device_frequency * self.device_severity

    def factors(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """For each row's frequency and severity. A device with no driving due yet has its group's."""
        is_new = _awaits_driving(frame)
        return (
            self.frequency * np.where(is_new, self.device_frequency, 1.0),
            self.severity * np.where(is_new, self.device_severity, 1.0),
        )

    @classmethod
    def estimate(cls, periods: pd.DataFrame, baselines: pd.DataFrame) -> Self:
        """From the training rows. A difference between the groups that chance can explain is not priced."""
        (frequency, first), (severity, second) = (
            _levels(target, periods, baselines) for target in ("frequency", "severity")
        )
        return cls(frequency=frequency, severity=severity, device_frequency=first, device_severity=second)

    def apply(self, baselines: pd.DataFrame) -> pd.DataFrame:
        times = {"frequency": self.frequency, "severity": self.severity}
        names = {f"{kind}_{target}": times[target] for kind in ("baseline", "oof") for target in times}
        return baselines.assign(
            **{name: baselines[name] * by for name, by in names.items() if name in baselines}
        )


def _awaits_driving(frame: pd.DataFrame) -> np.ndarray:
    return as_flags(frame[AWAITS]) == 1 if AWAITS in frame else np.zeros(len(frame), dtype=bool)


def _levels(target: Target, periods: pd.DataFrame, baselines: pd.DataFrame) -> tuple[float, float]:
    """The level without a device, and the ratio of the level with one to it."""
    response, predicted = (
        BaselineResponse.of(target, periods),
        baselines[f"oof_{target}"].to_numpy(dtype=float),
    )
    rows = response.known & (predicted > 0) & ~periods["is_test"].to_numpy(dtype=bool)
    expected, ratios, variance = [], [], 0.0
    took_device = has_telematics(periods) | _awaits_driving(periods)
    for group in (rows & ~took_device, rows & took_device):
        part = response.take(group)
        claims = part.total if target == "frequency" else part.weight.sum()
        if claims < FEWEST_CLAIMS:
            return 1.0, 1.0
        expected.append(part.predicted_total(predicted[group]))
        ratios.append(part.total / expected[-1])
        residuals = part.weight * (part.y - ratios[-1] * part.exposure * predicted[group])
        variance += residuals @ residuals / part.total**2
    difference = np.log(ratios[1] / ratios[0])
    if difference**2 <= SIGNIFICANT_Z**2 * variance:
        return 1.0, 1.0
    ratio = np.exp(difference * (1 - variance / difference**2))  # the credibility of one observed difference
    return sum(expected) / (expected[0] + ratio * expected[1]), ratio
