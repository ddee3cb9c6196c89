"""The forces on the car from an accelerometer and a gyroscope, wherever they follow GPS."""

from itertools import pairwise

import numpy as np

from ..doubts import LEAST_ENERGY, LEAST_STEPS
from ..filters import running_maximum
from ..layout import GYRO, IGNITION_ON, MS2, NO_FORCE, NO_STYLE, OWN_AXES, RADIAN_S, SECOND
from .accelerometer import ACCEL, Forces, calibrated
from .hearing import Hearing
from .signals import Gps, Sensor, fill_between_fixes, gps_of, level, smoothed

# A phone is in a hand where it feels this much more than GPS shows, or spins about a level axis.
_STRAYS_MS2, _SPINS_RAD_S, _HAND_STEPS = 1.5, 0.4, 7
# One witness confirms another's force up to this many times its own, at most so many steps apart.
_CONFIRMS, _UNCONFIRMED_MS2, _LAG_STEPS = 1.4, 1.5, 5
_RATTLES_MS2, _SHAKEN_MS2 = 0.4, 0.3
_LEAST_GYRO_CORRELATION = 0.6


def read(hearing: Hearing) -> None:
    """Replace the ticks' readings by forces on the car, or by nothing, so that GPS stands in."""
    if not len(hearing.ticks):
        _note_blind(hearing)
        return
    has_sensor = any((hearing.rows[name] != NO_FORCE).any() for name in (*ACCEL, *GYRO))
    if has_sensor and hearing.ticks["moving"].any():
        added = fill_between_fixes(hearing)
        ticks, forces = hearing.ticks, _agreed(hearing)
        for column, side in enumerate(("long", "lat")):
            ticks[f"accel_{side}"] = _stored(forces.means[:, column], hearing)
            if forces.peaks is not None:
                ticks[f"peak_{side}"] = _stored(forces.peaks[:, column], hearing)
        # Where GPS is too rough or too slow to show style, the accelerometer still does.
        ticks["flags"][added] |= NO_STYLE
        ticks["flags"][np.minimum(ticks["accel_long"], ticks["accel_lat"]) != NO_FORCE] &= ~np.uint16(
            NO_STYLE
        )


def _note_blind(hearing: Hearing) -> None:
    """A car that runs or shakes, with neither speed nor fix, may be driving."""
    rows = hearing.rows
    forces = rows["accel_long"][rows["accel_long"] != NO_FORCE]
    shakes = len(forces) > LEAST_STEPS and forces.std() > _SHAKEN_MS2 * MS2
    if (shakes or (rows["flags"] & IGNITION_ON).any()) and np.ptp(rows["ts"]) >= LEAST_STEPS * SECOND:
        hearing.add("rows_undecided", rows["origin"])


def _stored(forces: np.ndarray, hearing: Hearing) -> np.ndarray:
    return np.where(np.abs(forces) * MS2 <= hearing.rules.max_accel, np.rint(forces * MS2), NO_FORCE)


def _agreed(hearing: Hearing) -> Forces:
    gps, is_named = gps_of(hearing), not (hearing.rows["flags"] & OWN_AXES).any()
    forces, poses = calibrated(hearing, gps, is_named)
    turning, turning_peaks, spins = _by_gyro(Sensor(hearing, GYRO, RADIAN_S), gps, poses)
    means, peaks = forces
    if is_named:
        means[:, 1] = np.where(np.isnan(means[:, 1]), turning, means[:, 1])
        return forces
    if peaks is None:
        means = _without_rattle(means, hearing.ticks["moving"])
    felt = smoothed(means, 3)
    strays = np.abs(felt - _confirmed(felt, gps.forces, 1, 0)).max(axis=1) > _STRAYS_MS2
    in_hand = running_maximum(strays | spins, _HAND_STEPS)
    hearing.note("in_hand", in_hand & hearing.ticks["moving"])
    if peaks is None:
        # The gyroscope feels neither vibration nor the camber of the road.
        means[:, 1] = np.where(np.isnan(turning), means[:, 1], turning)
        means = _confirmed(means, gps.forces)
    else:
        means[:, 1] = np.where(np.isnan(means[:, 1]), turning, means[:, 1])
        peaks[:, 1] = np.where(np.isnan(turning), peaks[:, 1], _confirmed(peaks[:, 1], turning_peaks))
        peaks[in_hand] = np.nan
    means[in_hand] = np.nan
    return Forces(means, peaks)


def _confirmed(
    forces: np.ndarray, witness: np.ndarray, times: float = _CONFIRMS, least: float = _UNCONFIRMED_MS2
) -> np.ndarray:
    """The forces as far as another witness shows a good part of them at about that time."""
    highest, lowest = (running_maximum(sign * np.nan_to_num(witness), _LAG_STEPS) for sign in (1, -1))
    return forces.clip(-np.maximum(lowest * times, least), np.maximum(highest * times, least))


def _without_rattle(forces: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """A reading taken once a second, and not averaged, is as much vibration as force."""
    jolts = np.abs(np.diff(forces, 2, axis=0))[moving[1:-1]]
    if not np.isfinite(jolts).any() or np.nanmedian(jolts) <= _RATTLES_MS2:
        return forces
    return np.where(np.isnan(forces), np.nan, level(np.nan_to_num(forces), 3))


def _by_gyro(gyro: Sensor, gps: Gps, poses: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Speed times the rate of turn, as means and as peaks, and where the device spins about another axis."""
    axes, spins = np.full((len(gps.speed), 3), np.nan), np.zeros(len(gps.speed), dtype=bool)
    if not gyro.present.any():
        return axes[:, 0], axes[:, 0], spins
    rates, known = gyro.means(), np.isfinite(gps.forces[:, 1]) & gyro.present
    rest = np.median(rates, axis=0)
    rates -= rest
    for own in (slice(*each) for each in pairwise(poses)):
        swings = smoothed(rates[own] * (gps.speed[own] * known[own])[:, None])
        by_gps = smoothed(gps.forces[own, 1] * known[own])
        axis, energy = swings.T @ by_gps, by_gps @ by_gps
        size = np.linalg.norm(axis)
        if energy < LEAST_ENERGY or size == 0:
            continue
        axis, unit = axis / size, np.radians(1) if size > energy * np.sqrt(np.degrees(1)) else 1.0
        if size >= _LEAST_GYRO_CORRELATION * np.linalg.norm(swings @ axis) * np.sqrt(energy):
            axes[own] = axis * unit
        level_rates = np.linalg.norm(np.cross(rates[own], axis), axis=1)
        spins[own] = level_rates * unit > _SPINS_RAD_S
    axes[~gyro.present] = np.nan
    turning = (rates * axes).sum(axis=1) * gps.speed
    if not gyro.is_fast:
        return turning, turning, spins
    fast = np.nan_to_num((gyro.values - rest) * axes[gyro.tick]).sum(axis=1, keepdims=True)
    return turning, gyro.peaks(fast)[:, 0] * gps.speed, spins
