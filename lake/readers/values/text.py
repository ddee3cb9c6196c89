"""Identifiers and categories."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from ....common import DataError
from .style import Style

_BLANKS = " \t\r\n\0\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"
_UNTIDY = r"""[^ -~]|^=".*"$|^'[0-9]+$|^-?[0-9]+\.0$|^[0-9](\.[0-9]+)?[eE]\+[0-9]+$|^[0-9],[0-9]+E\+[0-9]+$"""
_EXACT_DIGITS = 11  # a spreadsheet shows longer numbers rounded, and saves what it shows
_LABELS, _FEW_LABELS = pa.dictionary(pa.int32(), pa.string()), 1024
_ROWS_PER_LABEL = 100  # a label takes about as long as so many rows


def is_text(values: pa.Array) -> bool:
    return values.type in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def plain(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def as_strings(values: pa.Array, column: str, style: Style) -> pa.Array:
    try:
        return values.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise DataError(
            f"{style.origin}: column '{column}' holds {values.type}, where single values are needed."
        ) from None


def trimmed(strings: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Without surrounding blanks, and null where a marker says that the value is missing."""
    strings = pc.utf8_trim(strings, characters=_BLANKS)
    absent = pc.is_in(strings, value_set=pa.array(missing, pa.string()))
    return pc.if_else(absent, pa.scalar(None, pa.string()), strings) if absent.true_count else strings


def parse_labels(values: pa.Array, column: str, style: Style) -> pa.DictionaryArray:
    """Text that is the same however it was saved: 17, 17.0 and ' 17' give '17', and '017' stays."""
    if not pa.types.is_dictionary(values.type):
        if values.type == pa.null() or pa.types.is_nested(values.type):
            values = as_strings(values, column, style)
        values = values.dictionary_encode()
    if _are_tidy(values, style):
        return values
    labels = trimmed(_spelled(values.dictionary, column, style), style.missing_text)
    untidy = pc.match_substring_regex(labels, _UNTIDY).fill_null(False)
    if untidy.true_count:
        tidy = [_tidy(label, column, style) for label in labels.filter(untidy).to_pylist()]
        labels = pc.replace_with_mask(labels, untidy, pa.array(tidy, pa.string()))
    indices = values.indices.cast(pa.int32())
    if labels.null_count:
        indices = pc.if_else(labels.is_valid().take(indices), indices, pa.scalar(None, pa.int32()))
        labels = labels.fill_null("")
    return pa.DictionaryArray.from_arrays(indices, labels, safe=False)


def without_unused(values: pa.Array) -> pa.Array:
    """A writer may list a whole fleet in the dictionary of each small file, and each label costs time."""
    if values.type != _LABELS or len(values.dictionary) * _ROWS_PER_LABEL < len(values) or values.null_count:
        return values
    used = values.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, values.dictionary.take(used.dictionary), safe=False)


def _are_tidy(values: pa.DictionaryArray, style: Style) -> bool:
    """A short cut for small files, which would spend most of their time on compiling Arrow's patterns."""
    if values.type != _LABELS or len(values.dictionary) > _FEW_LABELS:
        return False
    try:
        labels = values.dictionary.to_pylist()
    except UnicodeDecodeError:
        return False
    return all(map(_is_tidy, labels)) and set(style.missing_text).isdisjoint(labels)


@lru_cache(maxsize=16 * _FEW_LABELS)
def _is_tidy(label: str | None) -> bool:
    return label is not None and label == label.strip(_BLANKS) and not re.search(_UNTIDY, label)


def _spelled(values: pa.Array, column: str, style: Style) -> pa.Array:
    if isinstance(values.type, pa.BaseExtensionType) or pa.types.is_fixed_size_binary(values.type):
        items = values.to_pylist()
        return pa.array([item.hex() if isinstance(item, bytes) else str(item) for item in items], pa.string())
    if not pa.types.is_floating(values.type):
        return as_strings(values, column, style)
    numbers = values.to_pylist()
    exact = 2**24 if values.type == pa.float32() else 2**53
    if rounded := [number for number in numbers if number is not None and abs(number) > exact]:
        raise _lost_digits(f"{rounded[0]:g}", column, style)
    texts = values.cast(pa.string()).to_pylist()
    whole = (number is not None and number.is_integer() for number in numbers)
    spelled = [str(int(n)) if is_whole else t for n, t, is_whole in zip(numbers, texts, whole, strict=True)]
    return pa.array(spelled, pa.string())


def _tidy(label: str, column: str, style: Style) -> str:
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", label):  # R writes policy 100000 as 1e+05
        number = Decimal(label.replace(",", "."))
        if number.adjusted() >= _EXACT_DIGITS and ("E" in label or number.adjusted() > 14):
            raise _lost_digits(label, column, style)
        return f"{number:f}"
    label = re.sub(r"""^="(.*)"$|^'(\d+)$|^(-?\d+)\.0$""", r"\1\2\3", label)
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", label).replace("\r\n", "\n"))


def _lost_digits(value: str, column: str, style: Style) -> DataError:
    return DataError(
        f"{style.origin}: column '{column}' has {value}, an identifier that was saved as a number and lost "
        "digits. Export the column again as text."
    )
