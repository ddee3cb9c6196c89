"""The columns of a sample that hold words or flags: ignition, validity, phone use, mode and road type."""

import numpy as np
import pyarrow as pa

from ...common import DataError, listing
from ...common.arrays import filled
from .request import Chunk, Notes
from .sources import SampleSource
from .values.text import parse_labels
from .vocabulary import ROAD_CODES, ROAD_LABELS, fold

_Meanings = dict[str, float | None]


def _meanings(yes: str, no: str, neither: str = "") -> _Meanings:
    unknown = ["", *f"none unknown undefined {neither}".split()]
    return dict.fromkeys(unknown) | dict.fromkeys(yes.split(), 1.0) | dict.fromkeys(no.split(), 0.0)


_YES, _NO = "1 true t yes y on ja oui wahr vrai", "0 false f no n off nein nee non falsch faux"
STATES = {
    "ignition": _meanings(f"{_YES} ignitionon accon running started", f"{_NO} ignitionoff accoff stopped"),
    # 2 to 5 are NMEA's better kinds of fix, and 6 is its dead reckoning.
    "valid": _meanings(
        f"{_YES} a valid ok fix fixed 2d 3d 2dfix 3dfix gps dgps pps rtk 2 3 4 5",
        f"{_NO} v invalid void nofix",
        "6",
    ),
    "phone_use": _meanings(
        f"{_YES} inuse active handheld handling call calling texting typing", f"{_NO} idle inactive handsfree"
    ),
    # A car that waits at a light is 'still' to a phone, so such labels decide nothing.
    "mode": _meanings(
        f"{_YES} driving drive driver car cardriver automotive invehicle incar vehicle automobile van truck",
        f"{_NO} notdriving walk walking onfoot foot pedestrian run running bike biking bicycle onbicycle "
        "cycle cycling ebike bus coach train rail tram metro subway transit publictransport publictransit "
        "taxi passenger carpassenger boat ferry ship plane airplane flight flying skiing",
        "still stationary stopped idle parked tilting other",
    ),
}
_MODES: _Meanings = {"driving": 1.0, "other": 0.0, "unknown": None}


def state(chunk: Chunk, name: str, source: SampleSource, notes: Notes) -> pa.Array:
    """1 or 0. A word that is not known says nothing, and is counted."""
    header, known = chunk.headers[name], STATES[name]
    if pa.types.is_nested(chunk.columns[name].type):
        return pa.nulls(len(chunk), pa.float64())
    if name == "mode":
        if "activity" in fold(header):  # Android numbers these, with 0 for 'in a vehicle'
            known = {word: value for word, value in known.items() if not word.isdigit()}
        known = known | {_word(label): _MODES[kind] for label, kind in source.modes.items()}
    labels = parse_labels(chunk.columns[name], header, chunk.style)
    words = [_word(label) for label in labels.dictionary.to_pylist()]
    if not known.keys() >= set(words):
        strange = pa.array([word not in known for word in words]).take(labels.indices).true_count
        notes[f"unreadable {name}" + (" (see samples.modes)" if name == "mode" else "")] += strange
    return pa.array([known.get(word) for word in words], pa.float64()).take(labels.indices)


def _word(label: str) -> str:
    """Folded, except that -1 and 0.1 stay apart from 1."""
    return label if label[:1] in "-." or (label[:1].isdigit() and "." in label) else fold(label)


def road_codes(chunk: Chunk, source: SampleSource) -> pa.Array:
    header = chunk.headers["road_type"]
    labels = parse_labels(chunk.columns["road_type"], header, chunk.style)
    own = {fold(label): kind for label, kind in source.road_types.items()}
    known = {"": "unknown", **ROAD_LABELS, **own}
    words = labels.dictionary.to_pylist()
    kinds = [source.road_types.get(word) or known.get(fold(word)) for word in words]
    places = filled(labels.indices, len(words))
    used = [] if all(kinds) else np.unique(places[places < len(words)]).tolist()
    if strange := list(dict.fromkeys(words[at] for at in used if not kinds[at])):
        raise DataError(
            f"{chunk.style.origin}: column '{header}' has road types that are not known: {listing(strange)}. "
            "Say under samples.road_types whether each is urban, other, motorway, abroad or unknown."
        )
    codes = np.array([ROAD_CODES[kind or "unknown"] for kind in (*kinds, None)], np.int8)
    return pa.array(codes.take(places))
