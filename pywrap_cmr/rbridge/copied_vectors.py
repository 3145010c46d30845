"""`Vectors` as Python values, which are copied to and from an R in another process."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pywrap_cmr.r_format.serialized import RValue
from pywrap_cmr.r_format.streams import NA_INTEGER
from pywrap_cmr.rbridge.handles import RObject
from pywrap_cmr.rbridge.vectors import DTYPES, checked_text


class CopiedVectors:
    """An object that stays in R travels as a list of its key, with the class that serving.R knows."""

    null = None

    def numbers(self, mode: str, values: NDArray[Any]) -> RValue:
        return RValue(mode, values.ravel(order="F").astype(DTYPES[mode]))

    def texts(self, values: Sequence[str | None]) -> RValue:
        return RValue("character", [text and checked_text(text) for text in values])

    def repeated_texts(self, distinct: Sequence[str], codes: NDArray[np.intp]) -> RValue:
        return RValue("character", self.read_texts(self.texts([*distinct, None]))[codes])

    def list_of(self, pointers: Sequence[Any], names: Sequence[str] | None = None) -> RValue:
        return RValue("list", list(pointers), {} if names is None else {"names": self.texts(names)})

    def with_attributes(self, pointer: RValue, attributes: dict[str, Any]) -> RValue:
        pointer.attributes.update(attributes)
        return pointer

    def attribute(self, pointer: RValue, name: str) -> Any:
        return pointer.attributes.get(name)

    def mode(self, pointer: RValue | None) -> str:
        return "NULL" if pointer is None else pointer.kind

    def view(self, pointer: RValue) -> NDArray[Any]:
        return np.asarray(pointer.value)

    def elements(self, pointer: RValue) -> list[Any]:
        return list(pointer.value)

    def read_texts(self, pointer: RValue) -> NDArray[np.object_]:
        return np.array(pointer.value, object)

    def n_rows(self, frame: RValue) -> int:
        names = frame.attributes["row.names"].value
        is_abridged = len(names) == 2 and names[0] == NA_INTEGER  # as c(NA, -n)
        return abs(int(names[1])) if is_abridged else len(names)

    def handle(self, pointer: RValue) -> RObject:
        return RObject(pointer.value[0].value[0])

    def held_by(self, handle: RObject) -> RValue:
        return self.with_attributes(self.list_of([self.texts([handle.sexp])]), {"class": self.texts(["cmr_kept"])})
