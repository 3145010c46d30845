"""Handles on R objects that have no Python equivalent."""

from collections import deque
from typing import Any

from pywrap_cmr.errors import EngineError, EngineUnavailableError

retired: deque[Any] = deque()
"""Objects of dead handles. Python may collect a handle on any thread, so R is told later, under its lock."""


class RObject:
    """An opaque handle on an R object, such as a fitted model. It pickles as an empty handle, which is false."""

    __slots__ = ("_sexp",)

    def __init__(self, sexp: Any = None) -> None:
        self._sexp = sexp

    @property
    def sexp(self) -> Any:
        """The object as ``rpy2.rinterface`` holds it, or the key under which an Rscript process keeps it."""
        if self._sexp is None:
            raise EngineError("the R object stayed in the process that made it: fit the model again to get one here")
        return self._sexp

    @property
    def rpy2(self) -> Any:
        """The object as ``rpy2.robjects`` holds it."""
        if isinstance(sexp := self.sexp, str):
            raise EngineUnavailableError(
                "R's own object needs rpy2, and R is running through Rscript: `cmr doctor` says why, and how to mend "
                "it. Or export the fit with to_r, and run that script in R"
            )
        from rpy2 import robjects
        from rpy2.rinterface_lib import openrlib

        with openrlib.rlock, robjects.conversion.localconverter(robjects.default_converter) as converter:
            return converter.rpy2py(sexp)

    def __bool__(self) -> bool:
        return self._sexp is not None

    def __reduce__(self) -> tuple[type["RObject"], tuple[()]]:
        return RObject, ()

    def __repr__(self) -> str:
        return "<R object>" if self else "<R object, left in another process>"

    def __del__(self, retire: Any = retired.append) -> None:
        if self._sexp is not None:
            retire(self._sexp)
            self._sexp = None
