"""What real devices do wrong: in a row now and then, or all the time."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..common import SettingsError, suggest

Readings = dict[str, np.ndarray]
Fault = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]

_FAULTS_PER_SAMPLE = 1 / 20_000
_GRAVITY_MS2 = 9.80665
_METRES_PER_DEGREE = 111_195.0
_GPS = ["lat", "lon", "speed", "heading"]
_ACCEL = ["accel_long", "accel_lat"]


def add_faults(readings: Readings, rng: np.random.Generator) -> Readings:
    """Each kind of fault strikes about once in 20,000 samples. The arrays given are changed in place."""
    samples = len(readings["ts"])

    def strikes(longest: int = 1) -> np.ndarray:
        starts = [int(rng.integers(samples)) for _ in range(rng.poisson(samples * _FAULTS_PER_SAMPLE))]
        runs = (range(start, min(start + int(rng.integers(longest)) + 1, samples)) for start in starts)
        return np.array([row for run in runs for row in run], dtype=np.int64)

    readings["speed"][strikes()] = 511.0
    readings["speed"][strikes(10)] = np.nan
    readings["lat"][strikes()] += 0.05
    no_fix = strikes(5)
    readings["lat"][no_fix] = readings["lon"][no_fix] = 0.0
    readings["ts"][strikes(3)] %= 86_400_000_000  # The clock falls back to 1 January 1970.

    repeated, lost = strikes(30), strikes(40)
    if not (len(repeated) or len(lost)):
        return readings
    copies = np.ones(samples, dtype=np.int64)
    copies[repeated] = 2
    copies[lost] = 0
    rows = np.repeat(np.arange(samples), copies)
    return {name: values[rows] for name, values in readings.items()}


def with_fault(samples: pd.DataFrame, fault: str, seed: int = 0) -> pd.DataFrame:
    """Give a sound device a lasting fault.

    The car drove the same, so the sound samples give the right answer.

    Args:
        samples: One device's samples from `simulate_drives`, as a pandas frame.
        fault: A key of `DEVICE_FAULTS`.
        seed: Decides a fault that strikes at random.

    Returns:
        The samples as the faulty device would send them, ordered by time.

    Examples:
        >>> sound = simulate_drives(devices=1).to_pandas()
        >>> faulty = with_fault(sound, "accel_in_g")
        >>> print(f"{sound['accel_long'].max() / faulty['accel_long'].max():.1f}")
        9.8
    """
    if fault not in DEVICE_FAULTS:
        raise SettingsError(f"Unknown fault '{fault}'. {suggest(fault, DEVICE_FAULTS)}")
    faulty = DEVICE_FAULTS[fault](samples.reset_index(drop=True), np.random.default_rng(seed))
    return faulty.sort_values("ts", kind="stable", ignore_index=True)


def _seconds(amounts: np.ndarray | float) -> pd.TimedeltaIndex:
    return pd.to_timedelta(np.rint(np.multiply(amounts, 1000)), "ms")


def _trips(samples: pd.DataFrame) -> pd.Series:
    return (samples["ts"].diff() > _seconds(60)).cumsum()


def _after_last_trip(samples: pd.DataFrame, seconds: np.ndarray, **readings: object) -> pd.DataFrame:
    """The samples, and copies of the last one so many seconds later with other readings."""
    later = samples.iloc[[-1] * len(seconds)].reset_index(drop=True)
    later["ts"] += _seconds(seconds)
    return pd.concat([samples, later.assign(**readings)], ignore_index=True)


def _north_of_last(samples: pd.DataFrame, metres: np.ndarray) -> np.ndarray:
    return samples["lat"].iloc[-1] + metres / _METRES_PER_DEGREE


def _stale_speed(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    seconds = np.arange(1, 120) * rng.choice([1, 10, 60])
    lat = _north_of_last(samples, rng.normal(0, 1.5, len(seconds)))
    return _after_last_trip(samples, seconds, speed=rng.uniform(15, 70), lat=lat)


def _carried(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    seconds, m_s = np.arange(1, 200) * rng.choice([1, 10, 30]), rng.uniform(8, 20)
    moves = {"lat": _north_of_last(samples, m_s * seconds), "speed": 3.6 * m_s, "heading": 0.0}
    return _after_last_trip(samples.assign(ignition=True), seconds + 60, ignition=False, **moves)


def _walk(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    seconds, m_s = np.arange(1, 600), rng.normal(rng.uniform(1.1, 1.6), 0.15, 599)
    moves = {"lat": _north_of_last(samples, m_s.cumsum()), "speed": 3.6 * m_s, "heading": 0.0}
    return _after_last_trip(samples, seconds + rng.choice([0, 600]), **moves)


def _mast_hops(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    seconds = np.arange(1, 60) * rng.choice([60, 120, 600])
    metres = rng.choice([0, 1500, -900], len(seconds), p=[0.86, 0.08, 0.06])
    metres[[0, 1, -2, -1]] = 0
    return _after_last_trip(samples, seconds, speed=0.0, lat=_north_of_last(samples, metres))


def _held(names: list[str]) -> Fault:
    def fault(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        age = samples.groupby(_trips(samples)).cumcount() % rng.integers(2, 6)
        return samples.assign(**{name: samples[name].to_numpy()[samples.index - age] for name in names})

    return fault


def _zeros(name: str, share: float) -> Fault:
    return lambda samples, rng: samples.assign(**{name: samples[name] * (rng.random(len(samples)) >= share)})


def _accel(mix: list[list[float]], offset: float = 0.0) -> Fault:
    def fault(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        forward, left = np.dot(mix, samples[_ACCEL].to_numpy().T)
        return samples.assign(accel_long=forward + offset, accel_lat=left)

    return fault


def _phone(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Three axes with gravity, in a phone that lies another way on every trip."""
    from scipy.spatial.transform import Rotation  # slow to load, and no other fault needs it

    trips = _trips(samples).to_numpy()
    forces = np.column_stack([samples[_ACCEL], np.full(len(samples), _GRAVITY_MS2)])
    x, y, z = Rotation.from_quat(rng.normal(size=(trips[-1] + 1, 4))[trips]).apply(forces).T
    return samples.drop(columns=_ACCEL).assign(accel_x=x, accel_y=y, accel_z=z)


def _second_source(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A tablet that lies at home."""
    home = samples.assign(lat=samples["lat"].iloc[0] + 0.003, lon=samples["lon"].iloc[0], speed=0.0)
    return pd.concat([samples, home.assign(ts=home["ts"] + _seconds(rng.choice([0, 0.5])))])


def _clock_steps_back(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """In the middle of the longest trip."""
    trips = _trips(samples)
    longest = np.flatnonzero(trips == trips.mode()[0])
    fast = longest[samples["speed"].to_numpy()[longest] > 30]
    late = (samples.index >= longest[0]) & (samples.index < fast[len(fast) // 2])
    return samples.assign(ts=samples["ts"] + _seconds(late * rng.integers(20, 120)))


def _outage(samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Unplugged for a third of the driving, while the odometer runs on."""
    counted = samples.assign(odometer_km=(41_000 + samples["speed"].cumsum() / 3600).round(2))
    start = rng.integers(1, len(samples) // 2)
    return counted.drop(range(start, start + len(samples) // 3))


_TURNED = [[0.5, 0.866], [-0.866, 0.5]]
DEVICE_FAULTS: dict[str, Fault] = {
    "stale_speed": _stale_speed,
    "sentinel_speed": lambda samples, rng: _after_last_trip(samples, np.arange(1, 600), speed=255.0),
    "speed_dropouts": _zeros("speed", 0.05),
    "speed_always_zero": _zeros("speed", 1),
    "speed_held": _held(["speed"]),
    "speed_in_mph": lambda samples, rng: samples.assign(speed=samples["speed"] / 1.609344),
    "fix_held": _held(_GPS),
    "lat_lon_swapped": lambda samples, rng: samples.assign(lat=samples["lon"], lon=samples["lat"]),
    "mast_hops": _mast_hops,
    "heading_dropouts": _zeros("heading", 0.05),
    "heading_always_zero": _zeros("heading", 1),
    "accel_dead": _accel([[0, 0], [0, 0]]),
    "accel_in_g": _accel([[1 / _GRAVITY_MS2, 0], [0, 1 / _GRAVITY_MS2]]),
    "accel_reversed": _accel([[-1, 0], [0, 1]]),
    "accel_turned": _accel(_TURNED),
    "accel_tilted": _accel([[0.94, 0], [0, 1]], offset=3.35),
    "phone_axes": _phone,
    "carried": _carried,
    "walk": _walk,
    "second_source": _second_source,
    "clock_steps_back": _clock_steps_back,
    "clock_jitter": lambda samples, rng: samples.assign(
        ts=samples["ts"] + _seconds(rng.uniform(0, 1.4, len(samples)))
    ),
    "outage": _outage,
}
