"""R's serialisation format (R Internals, section 1.8), read into inert values.

The rdata package fails on the byte code of any lme4 fit, even one that only shares a workspace with the data,
and R's own reader loads the packages that a file names. Here functions and byte code are read only in order
to be passed over.
"""

import codecs
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pywrap_cmr import limits
from pywrap_cmr.r_format.streams import NA_INTEGER, SAVE_ALONE, UNPACKING_ERRORS, AsciiStream, BinaryStream, opened

DAMAGE = (
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError),
    *UNPACKING_ERRORS,
)

# R's numbers for its types, as in its serialize.c.
SYMBOL, _ENVIRONMENT, TEXT, _BYTECODE, _POINTER, _WEAK, _S4 = 1, 4, 9, 21, 22, 23, 25
_COMPACT, _SHARED, _SHARED_AGAIN, NULL, _REFERENCE = 238, 244, 243, 254, 255
_CHAINS = {2: "pairlist", 3: "function", 5: "promise", 6: "call", 17: "dots"}
ARRAYS = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "c16"),
    24: ("raw", "u1"),
}
LISTS = {16: "character", 19: "list", 20: "expression"}
_CONSTANTS = {
    241: "environment",
    242: "environment",
    250: "environment",
    251: "missing",
    252: "unbound",
    253: "environment",
}
_NAMED_ELSEWHERE, _PRIMITIVES = (247, 248, 249), (7, 8)
_CHAINS_IN_BYTECODE, _WITH_ATTRIBUTES = (2, 6, 239, 240, _SHARED, _SHARED_AGAIN), (239, 240)
HAS_ATTRIBUTES, HAS_TAG, _LATIN1, UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass(eq=False, repr=False)
class RValue:
    """An R object. R's NULL is None.

    `value` is an array for numbers, a list for text and lists, a list of (tag, item) for a call or a pairlist, a dict
    for an environment, and the name for a symbol. An S4 object's slots are its attributes.
    """

    kind: str
    value: Any = None
    attributes: dict[str, Any] = field(default_factory=dict)


def read_objects(content: bytes, file_name: str) -> dict[str, Any]:
    """The objects of an .RData file by name, or that of an .rds file under the name "".

    A damaged file raises one of `DAMAGE`.
    """
    stream, is_workspace = opened(content, file_name)
    found = _Reader(stream).item()
    return _by_tag(found) if is_workspace else {"": found}


def _codec(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        return "utf-8"


def _as_character(number: float) -> str | None:
    """A number as R's ``as.character`` writes it: to 15 digits, with an exponent if that is shorter."""
    if isinstance(number, int):
        return None if number == NA_INTEGER else str(number)
    if not np.isfinite(number):
        return None if np.isnan(number) else str(number).replace("inf", "Inf")
    rounded = float(f"{number:.15g}")
    return min(np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-"), key=len)


def _by_tag(chain: RValue | None) -> dict[str, Any]:
    return dict(chain.value) if chain is not None and chain.kind == "pairlist" else {}


class _Reader:
    def __init__(self, stream: BinaryStream | AsciiStream) -> None:
        self.stream, self.integer = stream, stream.integer
        self.references: list[RValue] = []
        version, _written_by, _readable_by = (self.integer() for _ in range(3))
        if version not in (2, 3):
            raise ValueError(f"its format has the unknown version {version}")
        self.native_encoding = _codec(stream.text(self.integer()).decode()) if version == 3 else "utf-8"

    def length(self) -> int:
        if (length := self.integer()) >= 0:
            return length
        high, low = self.integer(), self.integer()
        return high * 2**32 + low % 2**32

    def remembered(self, value: RValue) -> RValue:
        self.references.append(value)
        return value

    def item(self, flags: int | None = None) -> Any:
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == NULL:
            return None
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if kind in _CONSTANTS:
            return RValue(_CONSTANTS[kind], {})
        if kind == SYMBOL:
            return self.remembered(RValue("symbol", self.item()))
        if kind in _NAMED_ELSEWHERE:
            self.integer()
            for _ in range(self.integer()):
                self.item()
            return self.remembered(RValue("environment", {}))
        if kind == _ENVIRONMENT:
            return self._environment()
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == _COMPACT:
            return self._compact()
        value = self._text(flags) if kind == TEXT else self._body(kind)
        attributes = _by_tag(self.item()) if flags & HAS_ATTRIBUTES else {}
        if isinstance(value, RValue):
            value.attributes = attributes
        return value

    def _text(self, flags: int) -> str | None:
        if (n := self.integer()) < 0:
            return None
        content = self.stream.text(n)
        marked = "cp1252" if flags & _LATIN1 else "utf-8" if flags & UTF8 else self.native_encoding
        for encoding in (marked, "utf-8"):
            with suppress(UnicodeError):
                return content.decode(encoding)
        return content.decode("latin-1")  # which may misspell a label, but keeps different labels apart

    def _body(self, kind: int) -> RValue:
        if kind in ARRAYS:
            name, dtype = ARRAYS[kind]
            return RValue(name, self.stream.array(self.length(), np.dtype(dtype)))
        if kind in LISTS:
            return RValue(LISTS[kind], [self.item() for _ in range(self.length())])
        if kind in (_POINTER, _WEAK):
            pointer = self.remembered(RValue("pointer"))
            for _ in range(2 if kind == _POINTER else 0):
                self.item()
            return pointer
        if kind in _PRIMITIVES:
            self.stream.text(self.integer())
        elif kind == _BYTECODE:
            self.integer()
            self._pass_bytecode()
        elif kind != _S4:
            raise ValueError(f"it holds an object of the unknown type {kind}")
        return RValue("S4" if kind == _S4 else "function")

    def _environment(self) -> RValue:
        self.integer()
        environment = self.remembered(RValue("environment", {}))
        _, frame, table, attributes = (self.item() for _ in range(4))
        for chain in (frame, *(table.value if table else ())):
            environment.value.update(_by_tag(chain))
        environment.attributes = _by_tag(attributes)
        return environment

    def _chain(self, flags: int) -> RValue:
        """Links are followed in a loop, since a list may be longer than Python's stack is deep."""
        chain = RValue(_CHAINS[flags & 0xFF], [])
        while flags & 0xFF in _CHAINS:
            attributes = _by_tag(self.item()) if flags & HAS_ATTRIBUTES else {}
            chain.attributes = chain.attributes if chain.value else attributes
            tag = self.item() if flags & HAS_TAG else None
            chain.value.append((tag.value if tag is not None and tag.kind == "symbol" else "", self.item()))
            flags = self.integer()
        self.item(flags)
        return chain

    def _compact(self) -> RValue:
        """One of R's abridged vectors (ALTREP), written out."""
        name, state, attributes = self.item().value[0][1].value, self.item(), _by_tag(self.item())
        if name in ("compact_intseq", "compact_realseq"):
            n, first, step = state.value
            limits.require_memory(2 * np.dtype(float).itemsize * n, "A sequence in the file", SAVE_ALONE)
            whole, values = name == "compact_intseq", first + step * np.arange(int(n))
            return RValue("integer" if whole else "double", values.astype(np.int32) if whole else values, attributes)
        inner = state.value[0] if state.kind == "list" else state.value[0][1] if state.kind == "pairlist" else None
        if name == "deferred_string" and inner is not None:
            return RValue("character", list(map(_as_character, inner.value.tolist())), attributes)
        if name.startswith("wrap_") and inner is not None:
            return RValue(inner.kind, inner.value, attributes)
        return RValue(f"{name} vector", None, attributes)

    def _pass_bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTECODE:
                self._pass_bytecode()
            else:
                self._pass_constant(kind)

    def _pass_constant(self, kind: int) -> None:
        while kind in _CHAINS_IN_BYTECODE:
            if kind in (_SHARED, _SHARED_AGAIN):
                self.integer()
                if kind == _SHARED_AGAIN:
                    return
                kind = self.integer()
            for _ in range(2 if kind in _WITH_ATTRIBUTES else 1):
                self.item()
            self._pass_constant(self.integer())
            kind = self.integer()
        self.item()
