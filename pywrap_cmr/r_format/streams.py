"""The numbers and bytes of R's serialisation, in each of the three ways that R writes them."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pywrap_cmr import limits

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

NA_INTEGER = -(2**31)
UNPACKING_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
SAVE_ALONE = "In R, save the frame or the fit alone."

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open, b"(\xb5": zstd.open}
_WORKSPACE = re.compile(rb"RD[XBA][23]\r?\n")
_CHUNK_BYTES = 2**24  # unpacked between two checks of the memory
_BYTES_HELD = 4  # for each unpacked byte, while the objects are built


class BinaryStream:
    """R's usual format, which is big-endian, or the little-endian one of ``serialize(xdr = FALSE)``."""

    def __init__(self, content: bytes, byte_order: Literal["big", "little"]) -> None:
        self._stream, self._size, self._byte_order = io.BytesIO(content), len(content), byte_order

    def integer(self) -> int:
        return int.from_bytes(self.text(4), self._byte_order, signed=True)

    def array(self, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        values = np.frombuffer(self.text(length * dtype.itemsize), dtype.newbyteorder(self._byte_order)).astype(dtype)
        if dtype.kind == "f":
            values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes NumPy warn in every sum
        return values

    def text(self, n_bytes: int) -> bytes:
        if not 0 <= n_bytes <= self._size - self._stream.tell():
            raise ValueError("it ends too soon")
        return self._stream.read(n_bytes)


class AsciiStream:
    """The format of ``ascii = TRUE``: a line for each number or text, with the escapes of C."""

    def __init__(self, content: bytes) -> None:
        self._lines = iter(content.splitlines())

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == "NA" else int(line)

    def array(self, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        if dtype.kind == "c":
            return self.array(2 * length, np.dtype(float)).view(dtype)
        element = {"i": self.integer, "f": self._double, "u": self._byte}[dtype.kind]
        return np.array([element() for _ in range(length)], dtype)

    def text(self, n_bytes: int) -> bytes:
        # A question mark is the one character that C escapes and Python does not.
        line = re.sub(r"\\(.)", lambda escape: "?" if escape[1] == "?" else escape[0], self._line())
        if len(text := codecs.decode(line, "unicode_escape").encode("latin-1")) != n_bytes:
            raise ValueError("a text has the wrong length")
        return text

    def _byte(self) -> int:
        return int(self._line(), 16)

    def _double(self) -> float:
        if (line := self._line()) == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def _line(self) -> str:
        if (line := next(self._lines, None)) is None:
            raise ValueError("it ends too soon")
        return line.decode("ascii")


def opened(content: bytes, file_name: str) -> tuple[BinaryStream | AsciiStream, bool]:
    """The stream in a file's bytes, and whether it is a workspace (.RData) and not one object (.rds)."""
    content = _unpacked(content, file_name)
    if workspace := _WORKSPACE.match(content):
        content = content[workspace.end() :]
    mark, _, content = content.partition(b"\n")
    if mark in (b"X", b"B"):
        return BinaryStream(content, "big" if mark == b"X" else "little"), bool(workspace)
    if mark in (b"A", b"A\r"):
        return AsciiStream(content), bool(workspace)
    raise ValueError("it is in none of R's formats")


def _unpacked(content: bytes, file_name: str) -> bytes:
    if content[:2] not in _OPENERS:
        return content
    unpacked = io.BytesIO()
    with _OPENERS[content[:2]](io.BytesIO(content), "rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            limits.require_memory(_BYTES_HELD * unpacked.tell(), f"Reading {file_name}", SAVE_ALONE)
            unpacked.write(chunk)
    return unpacked.getvalue()
