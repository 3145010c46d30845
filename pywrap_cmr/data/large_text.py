"""Split a large delimited file with NumPy, making Python text only of the distinct cells of each column."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints

_SAMPLE = 3000  # lines that show whether enough repeat for only the distinct ones to be split
_WORD = 8
_MASKS = np.array([2 ** (8 * n_bytes) - 1 for n_bytes in range(_WORD + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


def distinct_cells(text: str, skip: int, sep: str, width: int) -> list[tuple[Ints, list[str]]] | None:
    """For each column below `skip` lines, each row's number and the distinct cells.

    None unless every line has `width` cells.
    """
    content = text.encode()
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    if not content.endswith(b"\n"):
        ends = np.append(ends, len(content))
    starts = ends[skip - 1 : -1] + 1
    lengths = ends[skip:] - starts
    if not lengths.any():
        return None
    n_lines = len(lengths) - int((lengths[::-1] > 0).argmax())
    starts, lengths = starts[:n_lines], lengths[:n_lines]
    sample = [content[starts[k] : starts[k] + lengths[k]] for k in range(0, n_lines, n_lines // _SAMPLE + 1)]
    if len(set(sample)) > 0.8 * len(sample) or (lines := _factorized(content, starts, lengths)) is None:
        return _columns(content[starts[0] : starts[-1] + lengths[-1]] + b"\n", sep, width)
    columns = _columns("\n".join([*lines[1], ""]).encode(), sep, width)
    return columns and [(index[lines[0]], cells) for index, cells in columns]


def _columns(content: bytes, sep: str, width: int) -> list[tuple[Ints, list[str]]] | None:
    characters = np.frombuffer(content, np.uint8)
    marks = characters == ord("\n")
    n_lines = np.count_nonzero(marks)
    marks |= characters == ord(sep)
    ends = np.flatnonzero(marks)
    quoted = b'"' in content
    if quoted and len(ends) != n_lines * width:
        ends = ends[np.searchsorted(np.flatnonzero(characters == ord('"')), ends) % 2 == 0]
    if len(ends) != n_lines * width or (characters[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    columns = []
    for k in range(width):
        starts = ends[k - 1 :: width] + 1 if k else np.append(0, ends[width - 1 : -1 : width] + 1)
        if (found := _factorized(content, starts, ends[k::width] - starts)) is None:
            return None
        index, cells = found
        if quoted:
            matches = {n: _QUOTED.fullmatch(cell) for n, cell in enumerate(cells) if '"' in cell}
            for n, match in matches.items():
                if match is None:
                    return None
                cells[n] = match[1].replace('""', '"')
        columns.append((index, cells))
    return columns


def _factorized(content: bytes, starts: Any, lengths: Any) -> tuple[Ints, list[str]] | None:
    """Cells are compared eight bytes at a time: by a hash of those words, which is then checked against them."""
    shortest, longest = int(lengths.min()), int(lengths.max())
    if longest * len(starts) > 4 * len(content):
        return None
    padded = content + bytes(longest + _WORD)
    every_word: Any = np.ndarray(len(padded) - _WORD + 1, "<u8", padded, strides=(1,))
    words = []
    for offset in range(0, max(longest, 1), _WORD):
        word = every_word[offset:][starts]
        if offset + _WORD > shortest:
            word &= _MASKS[np.clip((lengths if shortest < longest else longest) - offset, 0, _WORD)]
        words.append(word)
    key = words[0]
    for word in words[1:]:
        key = key * _MIXER
        key ^= key >> np.uint64(29)
        key += word
    index, keys = pd.factorize(key, size_hint=1024) if key.min() < key.max() else (np.zeros(len(key), np.intp), key[:1])
    rows = np.empty(len(keys), np.intp)
    rows[index] = np.arange(len(index))
    if len(words) > 1 and not all(np.array_equal(word[rows][index], word) for word in words):
        return None
    cells = np.column_stack([word[rows] for word in words]).view(f"S{_WORD * len(words)}").ravel()
    return index, b"\n".join(cells.tolist()).decode().split("\n")
