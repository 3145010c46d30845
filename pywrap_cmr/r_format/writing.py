"""Vectors and lists in R's serialisation format, for R's ``unserialize``."""

import struct
from collections.abc import Iterator
from typing import Any

from pywrap_cmr.r_format.serialized import ARRAYS, HAS_ATTRIBUTES, HAS_TAG, LISTS, NULL, SYMBOL, TEXT, UTF8, RValue

_HEADER = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)  # format 2, as from R 4.0.0, readable from R 2.3.0
_PAIRLIST, _HAS_CLASS = 2, 1 << 8
_NUMBERS = {kind: (number, ">" + dtype) for number, (kind, dtype) in ARRAYS.items()}
_SEQUENCES = {kind: number for number, kind in LISTS.items()}


def serialized(value: RValue | None) -> bytes:
    """The bytes of NULL, a vector or a list of such, with their attributes."""
    return b"".join([_HEADER, *_item(value)])


def _item(value: RValue | None) -> Iterator[bytes]:
    if value is None:
        yield _integers(NULL)
        return
    flags = (HAS_ATTRIBUTES if value.attributes else 0) | (_HAS_CLASS if "class" in value.attributes else 0)
    if value.kind in _NUMBERS:
        number, dtype = _NUMBERS[value.kind]
        yield _integers(number | flags, len(value.value)) + value.value.astype(dtype).tobytes()
    else:
        yield _integers(_SEQUENCES[value.kind] | flags, len(value.value))
        for element in value.value:
            yield from [_text(element)] if value.kind == "character" else _item(element)
    if value.attributes:
        yield from _attributes(value.attributes)


def _attributes(attributes: dict[str, Any]) -> Iterator[bytes]:
    for name, value in attributes.items():
        yield _integers(_PAIRLIST | HAS_TAG, SYMBOL) + _text(name)
        yield from _item(value)
    yield _integers(NULL)


def _text(text: str | None) -> bytes:
    if text is None:
        return _integers(TEXT, -1)
    content = text.encode("utf-8", "surrogateescape")
    return _integers(TEXT | UTF8, len(content)) + content


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
