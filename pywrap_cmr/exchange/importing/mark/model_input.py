"""The statements of ``proc estimate``: parameter index matrices, design matrix, links, fixed values and labels."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pywrap_cmr import limits
from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.data.table import quoted
from pywrap_cmr.exchange.importing.mark.labels import parameter_name
from pywrap_cmr.exchange.importing.mark.specification import Pim
from pywrap_cmr.exchange.importing.mark.syntax import Statement
from pywrap_cmr.exchange.importing.theirs import Untranslatable

_PIM = r"group ?= ?\d+ (\S+) (.*?) ?rows ?=.*?\b(s?triang|square)\w*(.*)"
_LABEL = r"([brd])label ?\( ?(\d{1,9}) ?\) ?= ?(.*)"
_WITHOUT_EFFECT = r"initial\b|icvalues\b|profile\b|(fixed) ?= ?\d+$"
_MOST_INDICES = 1_000_000


class ModelInput:
    """What the statements from ``proc estimate`` on say. Its matrices keep the names that the file gives them.

    Attributes
    ----------
    heading
        The statement ``proc estimate`` itself, with its options.
    has_own_links
        Whether the links are specific to the parameters.
    c_hat
        The overdispersion, where the statements give one.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.heading, self.title, self.c_hat = statements[0], "", 1.0
        self._pims: list[tuple[Statement, str, Pim]] = []
        self._design: NDArray[np.str_] | None = None
        self._links: list[str] | None = None
        self._fixed: list[tuple[Statement, int, float]] = []
        self._labels: dict[tuple[str, int], str] = {}
        self._rest: Iterator[Statement] = iter(statements[1:])
        self._take_c_hat(self.heading)
        for statement in self._rest:
            self._take(statement)
        if not self._pims:
            raise self.heading.fault("is followed by no parameter index matrix")
        self.n_indices = 1 + max(int(pim.indices.max()) for _, _, pim in self._pims)
        self.design = _identity(self.n_indices, self.heading) if self._design is None else self._design
        if self.n_indices > len(self.design):
            raise self.heading.fault(f"has {self.n_indices} real parameters, and {len(self.design)} rows of design")
        self.has_own_links = self._links is not None

    def _take(self, statement: Statement) -> None:
        if title := statement.match(r"model ?= ?\{?(.*?)\}?$"):
            self.title = title[1].strip()
        elif header := statement.match(_PIM):
            is_triangular = header[3].lower() != "square"
            indices = self._indices(statement, header[4].strip().lower(), is_triangular)
            pim = Pim(parameter_name(header[1]), statement.count("group") - 1, indices, is_triangular)
            self._pims.append((statement, header[2], pim))
        elif statement.match(r"design matrix\b"):
            self._design = self._matrix(statement)
        elif statement.match(r"links ?="):
            self._links = [word.lower() for word in self._words(statement, statement.count("links"))]
        elif fixed := statement.match(r"parm ?\( ?(\d{1,9}) ?\) ?= ?(\S+)$"):
            self._fixed.append((statement, int(fixed[1]) - 1, statement.numbers([fixed[2]])[0]))
        elif label := statement.match(_LABEL):
            self._labels[label[1].lower(), int(label[2]) - 1] = label[3]
        elif statement.match(_WITHOUT_EFFECT):
            self._take_c_hat(statement)
        elif statement.match(r"[a-z]{3}"):
            raise Untranslatable(f"the statement {quoted(statement.text)}, at line {statement.line}")
        else:
            raise statement.fault("belongs to no matrix")

    def _take_c_hat(self, statement: Statement) -> None:
        if "chat" in statement.settings:
            self.c_hat = statement.numbers([statement.settings["chat"]])[0]

    def _words(self, header: Statement, n: int) -> list[str]:
        """The `n` entries that follow a statement."""
        words: list[str] = []
        while len(words) < n and (row := next(self._rest, None)) is not None and "=" not in row.text:
            words += re.sub(r" ?([(,]) ?| (\))", r"\1\2", row.text).split() if "(" in row.text else row.words
        if len(words) != n:
            raise header.fault(f"is followed by {len(words):,} entries, and needs {n:,}")
        return words

    def _indices(self, header: Statement, shorthand: str, is_triangular: bool) -> Ints:
        n_rows, n_columns = header.count("rows"), header.count("cols")
        if n_columns > limits.MAX_OCCASIONS or (is_triangular and n_columns and n_rows % n_columns):
            raise header.fault("has a shape that no parameter index matrix has")
        limits.require_memory(40.0 * n_rows * n_columns, f"Line {header.line} of {header.origin.name}", "Check it.")
        if not n_rows * n_columns:
            return np.full((1, 1), -1)
        row, column = np.indices((n_rows, n_columns))
        hidden_class, cohort = np.divmod(row, n_columns) if is_triangular else (row, 0 * row)
        is_cell = column >= cohort
        if not shorthand:
            words = self._words(header, int(is_cell.sum()))
            if not all(word.isdecimal() and len(word) <= len(str(_MOST_INDICES)) for word in set(words)):
                raise header.fault("is followed by entries that are not the numbers of parameters")
            numbers = np.array(list(map(int, words)))
        else:
            kind, by_class = shorthand.partition("=")[0].strip(), hidden_class * n_columns
            steps = {"constant": 0 * row, "time": by_class + column, "age": by_class + column - cohort}
            if kind not in steps and not kind.startswith("all"):
                raise Untranslatable(f"the parameter index matrix {quoted(header.text)}")
            numbers = header.count(kind) + (steps[kind][is_cell] if kind in steps else np.arange(is_cell.sum()))
        if numbers.min() < 1 or numbers.max() > _MOST_INDICES:
            raise header.fault("has a parameter whose number is 0, or too large")
        indices = np.full(is_cell.shape, -1)
        indices[is_cell] = numbers - 1
        return indices

    def _matrix(self, header: Statement) -> NDArray[np.str_]:
        n_rows, n_columns = header.count("constraints"), header.count("covariates")
        if n_rows > _MOST_INDICES or ("identity" in header.text.lower() and n_rows != n_columns):
            raise header.fault("has a shape that no design matrix has")
        if "identity" in header.text.lower():
            return _identity(n_rows, header)
        words = self._words(header, n_rows * n_columns)
        size = 4.0 * len(words) * max(map(len, words), default=0)
        limits.require_memory(size, f"The design matrix of {header.origin.name}", "Check its longest entry.")
        return np.array(words, str).reshape(n_rows, n_columns)

    @property
    def links(self) -> NDArray[np.str_]:
        """(index,)"""
        link = self.heading.settings.get("link", "sin").lower()
        if self._links is None and link.startswith("parm"):
            raise self.heading.fault("is followed by no links")
        if self._links is not None and len(self._links) != len(self.design):
            raise self.heading.fault(f"has {len(self._links)} links for {len(self.design)} real parameters")
        return np.array(self._links or [link] * len(self.design))

    @property
    def fixed(self) -> Floats:
        """(index,), NaN where free."""
        values = np.full(len(self.design), np.nan)
        for statement, index, value in self._fixed:
            if not (0 <= index < len(values) and np.isfinite(value)):
                raise statement.fault("names no real parameter, or no value")
            values[index] = value
        return values

    def labels(self, kind: str) -> list[str]:
        """Those of the coefficients ("b") or of the real parameters ("r"); "" where the file has none."""
        return [self._labels.get((kind, number), "") for number in range(self.design.shape[1 if kind == "b" else 0])]

    def pims(self, names: Sequence[str], n_groups: int, states: Sequence[str], n_sessions: int) -> tuple[Pim, ...]:
        """The matrices under the `names` that the data type has, each with its states or its session.

        `states` is empty, and `n_sessions` 0, where the data type has none.
        """
        found, seen = [], Counter[tuple[str, int]]()
        for header, remark, pim in self._pims:
            pim = replace(pim, parameter=_spelled(pim.parameter, names))
            position = seen[pim.parameter, pim.group]
            seen[pim.parameter, pim.group] += 1
            if states:
                pim = _with_states(pim, remark, position, states, header)
            elif n_sessions and not pim.is_triangular:
                pim = replace(pim, session=position)
            if not 0 <= pim.group < n_groups or (pim.session or 0) >= max(n_sessions, 1):
                raise header.fault("is for a group or a session that the data do not have")
            found.append(pim)
        keys = [(pim.parameter, pim.group, pim.stratum, pim.tostratum, pim.session) for pim in found]
        if len(set(keys)) < len(keys):
            twice = next(number for number, key in enumerate(keys) if key in keys[:number])
            raise self._pims[twice][0].fault("repeats an earlier matrix")
        return tuple(found)


def _identity(n: int, header: Statement) -> NDArray[np.str_]:
    if n > limits.MAX_COEFFICIENTS:
        raise header.fault(f"has {n:,} coefficients, and the limit is {limits.MAX_COEFFICIENTS:,}")
    return np.where(np.eye(n, dtype=bool), "1", "0")


def _spelled(name: str, names: Sequence[str]) -> str:
    """A parameter's name as the data type has it. Older versions of MARK call f0 N."""
    alike = [known for known in names if known.lower() == name.lower() or {known, name} == {"N", "f0"}]
    return name if name in names or len(alike) != 1 else alike[0]


def _with_states(pim: Pim, remark: str, position: int, states: Sequence[str], header: Statement) -> Pim:
    """A move is headed ``A to B``. The other matrices stand in the order of the states."""
    if pim.parameter != "Psi":
        if position >= len(states):
            raise header.fault("is one matrix more than there are strata")
        return replace(pim, stratum=states[position])
    move = re.match(r"(\w)\S* to (\w)", remark)
    if not move or not {move[1], move[2]} <= set(states):
        raise header.fault(f"names no move between the strata {', '.join(states)}")
    return replace(pim, stratum=move[1], tostratum=move[2])
