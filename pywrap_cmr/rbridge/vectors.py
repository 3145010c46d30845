"""R's vectors through the C API that rpy2 exposes, which copies whole blocks and is the same in rpy2 3.5 and 3.6.

A "pointer" here is a bare SEXP. Those made by a `Vectors` are safe from R's collector until it is closed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pywrap_cmr.errors import DataError
from pywrap_cmr.rbridge.handles import RObject

NA_INTEGER = -(2**31)
NA_REAL_BITS = 0x7FF00000000007A2
_TYPES = {"NULL": 0, "logical": 10, "integer": 13, "double": 14, "complex": 15, "character": 16, "list": 19, "raw": 24}
_MODES = {number: mode for mode, number in _TYPES.items()}
_STORAGE = {
    "logical": ("LOGICAL", np.int32),
    "integer": ("INTEGER", np.int32),
    "double": ("REAL", np.float64),
    "complex": ("COMPLEX", np.complex128),
    "raw": ("RAW", np.uint8),
}
_LONG = 1000


class Vectors:
    """Makes and reads R vectors for one call. Use it only while holding R's lock."""

    def __init__(self) -> None:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import _rinterface_capi, conversion, openrlib

        self._base, self._wrap = rinterface.baseenv, conversion._cdata_to_rinterface
        self._r, self._ffi, self._typeof = openrlib.rlib, openrlib.ffi, _rinterface_capi._TYPEOF
        self.null = self._r.R_NilValue
        # One protected chain of pairs holds everything, since R's protection stack has room for only so many objects.
        self._kept = self._r.Rf_protect(self._r.Rf_lang2(self.null, self.null))

    def close(self) -> None:
        """Let R collect what was made."""
        self._r.Rf_unprotect(1)

    def _keep(self, pointer: Any) -> Any:
        self._r.SETCAR(self._kept, self._r.Rf_lang2(pointer, self._r.CAR(self._kept)))
        return pointer

    def apply(self, function: Any, *arguments: Any) -> Any:
        """Call an rpy2 closure, or a function of R's base by its name."""
        result = (self._base[function] if isinstance(function, str) else function)(*arguments)
        return self._keep(self.pointer(result))

    def pointer(self, sexp: Any) -> Any:
        """The pointer inside an rpy2 object."""
        return sexp.__sexp__._cdata

    def handle(self, pointer: Any) -> RObject:
        """A handle that outlives the call."""
        return RObject(self._wrap(pointer))

    def _allocate(self, mode: str, length: int) -> Any:
        if length > _LONG:  # Running out of memory is an error inside an R call, and a crash outside one.
            return self.apply("vector", mode, float(length))
        return self._keep(self._r.Rf_allocVector(_TYPES[mode], length))

    def numbers(self, mode: str, values: NDArray[Any]) -> Any:
        """A logical, integer, double, complex or raw vector, filled column by column."""
        pointer = self._allocate(mode, values.size)
        self.view(pointer).reshape(values.shape, order="F")[...] = values
        return pointer

    def texts(self, values: Sequence[str | None]) -> Any:
        """A character vector, with None as NA."""
        pointer = self._allocate("character", len(values))
        for index, text in enumerate(values):
            element = self._r.R_NaString if text is None else self._r.Rf_mkCharCE(_encoded(text), self._r.CE_UTF8)
            self._r.SET_STRING_ELT(pointer, index, element)
        return pointer

    def list_of(self, pointers: Sequence[Any], names: Sequence[str] | None = None) -> Any:
        """A list."""
        pointer = self._allocate("list", len(pointers))
        for index, element in enumerate(pointers):
            self._r.SET_VECTOR_ELT(pointer, index, element)
        return pointer if names is None else self.with_attributes(pointer, {"names": self.texts(names)})

    def with_attributes(self, pointer: Any, attributes: dict[str, Any]) -> Any:
        """Set attributes in place."""
        for name, value in attributes.items():
            self._r.Rf_setAttrib(pointer, self._r.Rf_install(name.encode()), value)
        return pointer

    def attribute(self, pointer: Any, name: str) -> Any:
        """An attribute, or None."""
        value = self._r.Rf_getAttrib(pointer, self._r.Rf_install(name.encode()))
        return None if value == self.null else self._keep(value)

    def mode(self, pointer: Any) -> str | None:
        """R's ``typeof`` for NULL and vectors, and None for anything else."""
        return _MODES.get(self._typeof(pointer))

    def length(self, pointer: Any) -> int:
        """R's ``length``."""
        return int(self._r.Rf_xlength(pointer))

    def view(self, pointer: Any) -> NDArray[Any]:
        """The memory of a vector of numbers, not copied."""
        accessor, dtype = _STORAGE[_MODES[self._typeof(pointer)]]
        size = self.length(pointer) * np.dtype(dtype).itemsize
        if not size:
            return np.empty(0, dtype)
        return np.frombuffer(self._ffi.buffer(getattr(self._r, accessor)(pointer), size), dtype)

    def elements(self, pointer: Any) -> list[Any]:
        """The pointers in a list."""
        return [self._r.VECTOR_ELT(pointer, index) for index in range(self.length(pointer))]

    def read_texts(self, pointer: Any) -> NDArray[np.object_]:
        """A character vector, with NA as None."""
        if self.length(pointer) <= _LONG:
            return self._decoded(pointer)
        distinct = self.apply("unique.default", pointer)
        positions: NDArray[np.int32] = self.view(self.apply("match", pointer, distinct))
        return self._decoded(distinct)[positions - 1]

    def _decoded(self, pointer: Any) -> NDArray[np.object_]:
        texts = np.empty(self.length(pointer), object)
        for index in range(len(texts)):
            element = self._r.STRING_ELT(pointer, index)
            if element != self._r.R_NaString:
                encoding = "cp1252" if self._r.Rf_getCharCE(element) == self._r.CE_LATIN1 else "utf-8"
                texts[index] = self._ffi.string(self._r.R_CHAR(element)).decode(encoding, "backslashreplace")
        return texts


def _encoded(text: str) -> bytes:
    if "\0" in text:
        raise DataError(f"R cannot hold the text {text[:60]!r}: remove the NUL character from it")
    return text.encode("utf-8", "surrogateescape")


class Origins:
    """What R cannot record about the vectors sent in one call, so that those which come back are as they went."""

    def __init__(self) -> None:
        self.columns: dict[Any, pd.Series[Any]] = {}
        self.categories: dict[Any, pd.Index[Any]] = {}
