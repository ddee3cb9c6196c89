"""Striking a device's identifier from paths, messages and output files."""

import html
import json
import re
from collections.abc import Collection, Iterable
from itertools import combinations
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa

from ...common.devices import device_digest

STRUCK = "forgotten"
# A shorter identifier cannot be told from a number or a word in running text.
SHORTEST_IN_TEXT = 5
_WORD = re.compile(r"%[0-9A-Fa-f]{2}|\d+|[^\W\d_]+|.", re.DOTALL)
# What Roadrate writes there itself. The folder may hold the user's own files too.
_OWN_FILES = ("spark.log", "report.html", "drivers/**/*.html", "studies/*.html", "mlartifacts/**/*.html")


def _spellings(names: Iterable[str]) -> list[str]:
    forms = (str, html.escape, lambda name: quote(name, safe=""), lambda name: json.dumps(name)[1:-1])
    return sorted({form(name) for name in names for form in forms}, key=len, reverse=True)


def pattern_of(names: Iterable[str]) -> str:
    """A regular expression, for Arrow too, that finds the names however they were escaped."""
    return "|".join(map(re.escape, _spellings(names)))


def struck_path(path: str, digests: frozenset[str]) -> str:
    """The path with `STRUCK` for each run of whole words in it that is a forgotten identifier."""
    return "/".join(_struck_name(name, digests) for name in path.split("/"))


def _struck_name(name: str, digests: frozenset[str]) -> str:
    edges = [0, *(word.end() for word in _WORD.finditer(name))]
    for start, stop in combinations(edges, 2):
        if not digests.isdisjoint(map(device_digest, {name[start:stop], unquote(name[start:stop])})):
            return name[:start] + STRUCK + _struck_name(name[stop:], digests)
    return name


def _in_text(names: Iterable[str]) -> str:
    spellings = map(re.escape, _spellings(name for name in names if len(name) >= SHORTEST_IN_TEXT))
    return rf"(?<![0-9A-Za-z])(?<!\d\.)(?:{'|'.join(spellings) or '(?!)'})(?![0-9A-Za-z]|\.\d)"


def strike_from_texts(rows: pa.Table, columns: Iterable[str], names: Collection[str]) -> pa.Table:
    """The rows without the names in these columns of JSON."""
    pattern = re.compile(_in_text(names))

    def struck(value: Any) -> Any:
        if isinstance(value, dict):
            return {struck(key): struck(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(struck, value))
        return pattern.sub(STRUCK, value) if isinstance(value, str) else value

    for name in columns:
        texts = [json.dumps(struck(json.loads(text))) for text in rows[name].to_pylist()]
        rows = rows.set_column(rows.schema.get_field_index(name), name, pa.array(texts, pa.string()))
    return rows


def strike_from_output(output: Path, names: Collection[str]) -> None:
    """Overwrite the names where they stand, letter for letter, since Spark has its log open."""
    pattern = re.compile(_in_text(names).encode())
    for path in (path for glob in _OWN_FILES for path in output.glob(glob)):
        if places := list(pattern.finditer(path.read_bytes())):
            with path.open("r+b") as file:
                for place in places:
                    file.seek(place.start())
                    file.write(b"x" * len(place[0]))
