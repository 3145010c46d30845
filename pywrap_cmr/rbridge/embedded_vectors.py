"""`Vectors` through the C API that rpy2 exposes, which copies whole blocks and is the same in rpy2 3.5 and 3.6.

A pointer here is a bare SEXP. Those made by an `EmbeddedVectors` are safe from R's collector until it is closed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pywrap_cmr.r_format.streams import NA_INTEGER
from pywrap_cmr.rbridge.handles import RObject
from pywrap_cmr.rbridge.vectors import DTYPES, checked_text

_TYPES = {"NULL": 0, "logical": 10, "integer": 13, "double": 14, "complex": 15, "character": 16, "list": 19, "raw": 24}
_MODES = {number: mode for mode, number in _TYPES.items()}
_ACCESSORS = {"logical": "LOGICAL", "integer": "INTEGER", "double": "REAL", "complex": "COMPLEX", "raw": "RAW"}
_LONG = 1000


class EmbeddedVectors:
    """Use it only while holding R's lock."""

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
        return self._keep(result.__sexp__._cdata)

    def held_by(self, handle: RObject) -> Any:
        return handle.sexp.__sexp__._cdata

    def handle(self, pointer: Any) -> RObject:
        return RObject(self._wrap(pointer))

    def _allocate(self, mode: str, length: int) -> Any:
        if length > _LONG:  # Running out of memory is an error inside an R call, and a crash outside one.
            return self.apply("vector", mode, float(length))
        return self._keep(self._r.Rf_allocVector(_TYPES[mode], length))

    def numbers(self, mode: str, values: NDArray[Any]) -> Any:
        pointer = self._allocate(mode, values.size)
        self.view(pointer).reshape(values.shape, order="F")[...] = values
        return pointer

    def texts(self, values: Sequence[str | None]) -> Any:
        pointer = self._allocate("character", len(values))
        for index, text in enumerate(values):
            self._r.SET_STRING_ELT(pointer, index, self._r.R_NaString if text is None else self._text(text))
        return pointer

    def _text(self, text: str) -> Any:
        return self._r.Rf_mkCharCE(checked_text(text).encode("utf-8", "surrogateescape"), self._r.CE_UTF8)

    def repeated_texts(self, distinct: Sequence[str], codes: NDArray[np.intp]) -> Any:
        positions = self.numbers("integer", np.where(codes < 0, NA_INTEGER, codes + 1))
        return self.apply("[", self.texts(distinct), positions)

    def list_of(self, pointers: Sequence[Any], names: Sequence[str] | None = None) -> Any:
        pointer = self._allocate("list", len(pointers))
        for index, element in enumerate(pointers):
            self._r.SET_VECTOR_ELT(pointer, index, element)
        return pointer if names is None else self.with_attributes(pointer, {"names": self.texts(names)})

    def with_attributes(self, pointer: Any, attributes: dict[str, Any]) -> Any:
        for name, value in attributes.items():
            self._r.Rf_setAttrib(pointer, self._r.Rf_install(name.encode()), value)
        return pointer

    def attribute(self, pointer: Any, name: str) -> Any:
        value = self._r.Rf_getAttrib(pointer, self._r.Rf_install(name.encode()))
        return None if value == self.null else self._keep(value)

    def mode(self, pointer: Any) -> str | None:
        return _MODES.get(self._typeof(pointer))

    def length(self, pointer: Any) -> int:
        """R's ``length``."""
        return int(self._r.Rf_xlength(pointer))

    def view(self, pointer: Any) -> NDArray[Any]:
        mode = _MODES[self._typeof(pointer)]
        accessor, dtype = _ACCESSORS[mode], DTYPES[mode]
        size = self.length(pointer) * np.dtype(dtype).itemsize
        if not size:
            return np.empty(0, dtype)
        return np.frombuffer(self._ffi.buffer(getattr(self._r, accessor)(pointer), size), dtype)

    def elements(self, pointer: Any) -> list[Any]:
        return [self._r.VECTOR_ELT(pointer, index) for index in range(self.length(pointer))]

    def read_texts(self, pointer: Any) -> NDArray[np.object_]:
        if self.length(pointer) <= _LONG:
            return self._decoded(pointer)
        distinct = self.apply("unique.default", pointer)
        positions: NDArray[np.int32] = self.view(self.apply("match", pointer, distinct))
        return self._decoded(distinct)[positions - 1]

    def n_rows(self, frame: Any) -> int:
        return int(self.view(self.apply(".row_names_info", frame, 2))[0])

    def _decoded(self, pointer: Any) -> NDArray[np.object_]:
        texts = np.empty(self.length(pointer), object)
        for index in range(len(texts)):
            element = self._r.STRING_ELT(pointer, index)
            if element != self._r.R_NaString:
                encoding = "cp1252" if self._r.Rf_getCharCE(element) == self._r.CE_LATIN1 else "utf-8"
                texts[index] = self._ffi.string(self._r.R_CHAR(element)).decode(encoding, "backslashreplace")
        return texts
