"""Split a large delimited file with NumPy, making Python text only of the distinct cells of each column."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints

_WORD = 8
_MASKS = np.array([2 ** (8 * n_bytes) - 1 for n_bytes in range(_WORD + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


def distinct_cells(text: str, sep: str, width: int) -> list[tuple[Ints, list[str]]] | None:
    """For each column, each row's number and the distinct cells. None unless every line has `width` cells."""
    content = text.rstrip("\n").encode() + b"\n" + bytes(_WORD)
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
    every_word: Any = np.ndarray(len(content) - _WORD + 1, "<u8", content, strides=(1,))
    words = []
    for offset in range(0, max(longest, 1), _WORD):
        word = every_word[starts + offset if offset <= shortest else np.minimum(starts + offset, len(every_word) - 1)]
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
