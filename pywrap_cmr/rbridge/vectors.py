"""What the conversions need of R's vectors, wherever R runs.

A "pointer" is whatever one kind of `Vectors` uses to name an R object during a call.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pywrap_cmr.errors import DataError
from pywrap_cmr.rbridge.handles import RObject

if TYPE_CHECKING:
    import pandas as pd

NA_REAL_BITS = 0x7FF00000000007A2
DTYPES = {"logical": np.int32, "integer": np.int32, "double": np.float64, "complex": np.complex128, "raw": np.uint8}


class Vectors(Protocol):
    """Makes and reads R vectors for one call."""

    null: Any

    def numbers(self, mode: str, values: NDArray[Any]) -> Any:
        """A logical, integer, double, complex or raw vector, filled column by column."""

    def texts(self, values: Sequence[str | None]) -> Any:
        """A character vector, with None as NA."""

    def repeated_texts(self, distinct: Sequence[str], codes: NDArray[np.intp]) -> Any:
        """The character vector ``distinct[codes]``, with NA for the code -1."""

    def list_of(self, pointers: Sequence[Any], names: Sequence[str] | None = None) -> Any:
        """A list."""

    def with_attributes(self, pointer: Any, attributes: dict[str, Any]) -> Any:
        """Set attributes in place."""

    def attribute(self, pointer: Any, name: str) -> Any:
        """An attribute, or None."""

    def mode(self, pointer: Any) -> str | None:
        """R's ``typeof`` for NULL and vectors, and None for anything else."""

    def view(self, pointer: Any) -> NDArray[Any]:
        """The memory of a vector of numbers, not copied."""

    def elements(self, pointer: Any) -> list[Any]:
        """The pointers in a list."""

    def read_texts(self, pointer: Any) -> NDArray[np.object_]:
        """A character vector, with NA as None."""

    def n_rows(self, frame: Any) -> int:
        """The number of rows of a data.frame."""

    def handle(self, pointer: Any) -> RObject:
        """A handle that outlives the call."""

    def held_by(self, handle: RObject) -> Any:
        """The object of such a handle."""


def checked_text(text: str) -> str:
    if "\0" in text:
        raise DataError(f"R cannot hold the text {text[:60]!r}: remove the NUL character from it")
    return text


class Origins:
    """What R cannot record about the vectors sent in one call, so that those which come back are as they went.

    Only the embedded R gives back the very vectors that it got. Through Rscript, a frame returns with R's types.
    """

    def __init__(self) -> None:
        self.columns: dict[Any, pd.Series[Any]] = {}
        self.categories: dict[Any, pd.Index[Any]] = {}
