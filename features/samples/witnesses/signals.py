"""What GPS and the motion sensors say of each step, on one time line."""

from typing import NamedTuple

import numpy as np

from ..filters import running_mean, running_median
from ..layout import DEGREE, FULL_TURN, MS2, NO_FIX, NO_FORCE, NO_SPEED, SECOND
from .hearing import M_S, Hearing, Track, directions_of, seconds, speeds_of

# A fast sensor's force must last this long. Anything much shorter is a pothole or a rattle.
_LASTING_S, _JOLT_S, _SLOWEST_FAST_S = 0.3, 0.15, 0.26


class Gps(NamedTuple):
    """For the step into each tick: the speed, and the forces forward and left, NaN where unknown."""

    speed: np.ndarray
    forces: np.ndarray


def gps_of(hearing: Hearing) -> Gps:
    ticks, track = hearing.ticks, Track(hearing.ticks)
    speed, direction, durations = speeds_of(ticks), directions_of(ticks), np.diff(seconds(ticks))
    if len(track) > 2:
        velocity = np.full(len(ticks), np.nan, dtype=complex)
        velocity[track.at[1:-1]] = (track.steps[1:] + track.steps[:-1]) / (track.time[2:] - track.time[:-2])
        speed = np.where(np.isnan(speed), np.abs(velocity), speed)
        direction = np.where(np.isnan(direction), velocity, direction)
    mean, turn = (speed[1:] + speed[:-1]) / 2, np.angle(direction[1:] * direction[:-1].conj())
    turn[np.minimum(speed[1:], speed[:-1]) < hearing.rules.heading_min / M_S] = 0
    forces = np.column_stack([np.diff(speed), mean * turn]) / np.maximum(durations, 1)[:, None]
    forces[(np.abs(forces) * MS2 > hearing.rules.max_accel) | (durations > hearing.silence_s)[:, None]] = (
        np.nan
    )
    return Gps(np.append(speed[0], mean), np.vstack([[np.nan, np.nan], forces]))


class Sensor:
    """The rows of one sensor, each with the tick that ends its step."""

    def __init__(self, hearing: Hearing, names: tuple[str, ...], per_unit: float) -> None:
        raw, ts = np.column_stack([hearing.rows[name] for name in names]), hearing.ticks["ts"]
        self.has_axis = (raw != NO_FORCE).any(axis=0)
        whole = (raw[:, self.has_axis] != NO_FORCE).all(axis=1) & self.has_axis.any()
        whole &= hearing.rows["ts"] <= ts[-1]
        self.values = np.where(self.has_axis, raw[whole] / per_unit, 0.0)
        self.ts, self._count = hearing.rows["ts"][whole], len(ts)
        self.tick = np.searchsorted(ts, self.ts)
        self.present = np.bincount(self.tick, minlength=len(ts)) > 0
        self._rate = np.median(np.unique(self.ts // SECOND, return_counts=True)[1]) if len(self.ts) else 0

    @property
    def is_fast(self) -> bool:
        return self._rate * _SLOWEST_FAST_S >= 1

    def means(self) -> np.ndarray:
        """The mean reading over each step; that of the step before where there is none."""
        counts = np.bincount(self.tick, minlength=self._count).clip(1)
        means = np.column_stack(
            [np.bincount(self.tick, axis, self._count) / counts for axis in self.values.T]
        )
        return means[np.maximum.accumulate(np.where(self.present, np.arange(self._count), self.tick[0]))]

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """For each step, the value of each column that lasted and lay farthest from 0."""
        jolt, lasting = max(round(_JOLT_S * self._rate) | 1, 3), max(round(_LASTING_S * self._rate), 1)
        lasted = running_mean(running_median(values, jolt), lasting, mirrored=True)
        firsts = np.flatnonzero(np.diff(self.tick, prepend=-1))
        low, high = np.minimum.reduceat(lasted, firsts), np.maximum.reduceat(lasted, firsts)
        peaks = np.zeros((self._count, values.shape[1]))
        peaks[self.present] = np.where(high >= -low, high, low)
        return peaks


def fill_between_fixes(hearing: Hearing) -> np.ndarray:
    """Where an accelerometer reports more often than GPS, add a tick each second. Tell which are new."""
    ticks, rules = hearing.ticks, hearing.rules
    gaps, sensed = np.diff(ticks["ts"]), hearing.rows["ts"][hearing.rows["accel_long"] != NO_FORCE]
    fills = (gaps >= 2 * SECOND) & (gaps <= rules.silence) & (np.diff(ticks["group"]) == 0)
    fills &= np.diff(np.searchsorted(sensed, ticks["ts"], "right")) >= gaps // SECOND
    fills &= np.minimum(ticks["speed"][1:], ticks["speed"][:-1]) != NO_SPEED
    counts = np.append(np.where(fills, gaps // SECOND, 1), 1)
    origin = np.arange(len(ticks)).repeat(counts)
    share = (np.arange(len(origin)) - np.searchsorted(origin, origin)) / counts[origin]
    if fills.any():
        following = ticks[np.minimum(origin + 1, len(ticks) - 1)]
        hearing.ticks = _between(ticks[origin], following, share)
        hearing.ticks["moving"] |= (share > 0) & following["moving"]
        links = following["link_m"]
        hearing.ticks["link_m"][1:] = np.where(links > 0, links / counts[origin], links)[:-1]
    return share > 0


def _between(ticks: np.ndarray, following: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Each tick moved a share of the way to the following one."""
    changes = {name: following[name].astype(np.int64) - ticks[name] for name in ("ts", "speed", "lat", "lon")}
    linked = (following["link_m"] >= 0) & (np.abs(changes["lon"]) < DEGREE)
    for name, change in changes.items():
        ticks[name] = ticks[name] + np.rint(change * share).astype(np.int64)
    ticks["lat"][(share > 0) & ~linked] = ticks["lon"][(share > 0) & ~linked] = NO_FIX
    turn = np.angle(directions_of(following) * directions_of(ticks).conj()) * share * FULL_TURN / (2 * np.pi)
    ticks["heading"] = np.where(
        np.isnan(turn), ticks["heading"], np.rint(ticks["heading"] - turn) % FULL_TURN
    )
    return ticks


def smoothed(values: np.ndarray, steps: int = 7) -> np.ndarray:
    """GPS lags and a sensor rattles, so they are compared over a few steps."""
    return running_mean(running_mean(np.nan_to_num(values), steps), 3)


def level(values: np.ndarray, steps: int) -> np.ndarray:
    """The running median of each column."""
    return running_median(values, min(steps, len(values)) | 1, mirrored=True)
