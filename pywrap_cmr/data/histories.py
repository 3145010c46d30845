"""Capture histories as arrays, and as text. Only the distinct ones are held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pywrap_cmr import limits
from pywrap_cmr.arrays import Bools, Ints, distinct
from pywrap_cmr.data.table import Origin, listed, quoted
from pywrap_cmr.errors import DataError, LimitError

NOT_SEEN, NOT_SEARCHED = 0, -1
FOUND_DEAD, RESIGHTED = 1, 2  # in the interval after an occasion
_SECOND_ENTRIES = ("0", "1", "2")
_NO_MEANING = -2  # the code of a symbol that is none of these, and no state
_NO_STATE = {"0": NOT_SEEN, ".": NOT_SEARCHED}
_BYTES_PER_ENTRY = 16  # of a history, counting the copies that are made while it is checked
_MOST_DIGITS = 19  # a longer state is a code, and is sorted as text


@dataclass(frozen=True, eq=False)
class Symbols:
    """Histories cut into symbols that have no meaning yet."""

    index: Ints  # (record,): the row of `cells`
    cells: Ints  # (history, position): the place in `labels`
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Histories:
    index: Ints  # (record,): the row of `codes`
    codes: Ints  # (history, occasion), with no two rows equal
    between: Ints | None  # (history, occasion): the second entry of each live-dead pair
    states: tuple[str, ...]
    are_nests: bool = False  # coded as the module `nests` says

    @classmethod
    def pooled(cls, codes: Ints, between: Ints | None, states: tuple[str, ...]) -> "Histories":
        """From arrays with a row for each record."""
        index, rows = distinct([*codes.T, *(() if between is None else between.T)], len(codes))
        return cls(index, codes[rows].astype(np.int16), None if between is None else between[rows], states)

    @property
    def dead(self) -> Bools | None:
        return None if self.between is None else self.between == FOUND_DEAD

    @property
    def resighted(self) -> Bools | None:
        return None if self.between is None else self.between == RESIGHTED

    @property
    def layout(self) -> str:
        if self.are_nests:
            return "nest"
        return "live" if self.between is None else "live-dead"

    def take(self, records: Ints) -> "Histories":
        chosen = self.index[records]
        index, rows = distinct([chosen], len(chosen))
        kept = chosen[rows]
        between = None if self.between is None else self.between[kept]
        return replace(self, index=index, codes=self.codes[kept], between=between)

    def first(self) -> Ints:
        return np.asarray((self.codes > 0).argmax(axis=1))

    def last(self) -> Ints:
        return np.asarray(self.codes.shape[1] - 1 - (self.codes[:, ::-1] > 0).argmax(axis=1))

    def text(self) -> list[str]:
        """Each distinct history, written out."""
        labels = np.array(["0", *self.states, "."])
        cells = labels[self.codes]
        if self.between is not None:
            cells = np.stack([cells, np.array(_SECOND_ENTRIES)[self.between]], axis=2).reshape(len(cells), -1)
        if all(len(state) == 1 for state in self.states):
            return list(np.ascontiguousarray(cells).view(f"U{cells.shape[1]}").ravel().tolist())
        return [",".join(row) for row in cells.tolist()]


def second_entries(dead: Bools, resighted: Bools) -> Ints:
    """The second entry of each live-dead pair."""
    return np.select([dead, resighted], [FOUND_DEAD, RESIGHTED], NOT_SEEN).astype(np.int8)


def check_size(n_histories: int, n_occasions: int, name: str) -> None:
    """Refuse histories that are too long, or too many for the memory."""
    if n_occasions > limits.MAX_OCCASIONS:
        raise LimitError(
            f"{name} has {n_occasions:,} occasions, and the limit is {limits.MAX_OCCASIONS:,}. "
            "Pool them into longer occasions."
        )
    limits.require_memory(
        _BYTES_PER_ENTRY * n_histories * n_occasions,
        f"Holding {n_histories:,} histories of {n_occasions:,} occasions from {name}",
        "Pool occasions, or analyse the data in parts.",
    )


def check_records(n_records: int, name: str) -> None:
    if n_records > limits.MAX_RECORDS:
        raise LimitError(
            f"{name} has {n_records:,} records, and the limit is {limits.MAX_RECORDS:,}. "
            "Pool equal histories, with a column of frequencies."
        )


def interpret(symbols: Symbols, origin: Origin, *, live_dead: bool, states: Sequence[str] | None) -> Histories:
    """Give the symbols MARK's meanings, and refuse a history that cannot have happened."""
    width = symbols.cells.shape[1]
    if live_dead and width % 2:
        raise DataError(
            f"The histories of {origin.name} have {width} entries, but live-dead histories are pairs (LDLD...). "
            "Check them, or leave out layout='live-dead'."
        )
    if width < 2:
        raise DataError(
            f"The histories of {origin.name} have only one occasion, and at least two are needed. "
            "Name the column of histories, or all the columns of occasions, with history=."
        )
    live = symbols.cells[:, ::2] if live_dead else symbols.cells
    present = np.zeros(len(symbols.labels), bool)
    present[live] = True
    seen = {label for label, used in zip(symbols.labels, present, strict=True) if used} - set(_NO_STATE)
    order = tuple(states) if states is not None else _sorted(seen) or ("1",)
    _check_states(order, seen, origin)
    meaning = _NO_STATE | {state: k for k, state in enumerate(order, 1) if states is not None or _is_state(state)}
    codes = np.array([meaning.get(label, _NO_MEANING) for label in symbols.labels], np.int16)[live]
    if (unknown := codes == _NO_MEANING).any():
        history = symbols.index[unknown.max(axis=1)[symbols.index].argmax()]
        label = symbols.labels[live[history, unknown[history].argmax()]]
        raise DataError(
            f"{origin.first(unknown.max(axis=1)[symbols.index])}: the history holds {quoted(label)}, which is not "
            f"0 (not seen), '.' (not searched for) or a state{f' ({listed(order)})' if states else ''}. "
            "Correct it, or list it in states=."
        )
    if (empty := codes.max(axis=1) <= 0).any():
        are_several = empty[symbols.index].sum() > 1
        sites = " If the rows are sites, these are occupancy data, for which there is no model here."
        raise DataError(
            f"{origin.first(empty[symbols.index])}: the history has no live capture (it is all zeros), "
            f"so the animal was never marked. Correct the history or remove the row.{sites if are_several else ''}"
        )
    histories = Histories(symbols.index, codes, _between(symbols, codes, origin) if live_dead else None, order)
    _warn_of_states(order, seen, origin)
    return histories


def _is_state(label: str) -> bool:
    return label.isalnum() if len(label) == 1 else bool(label)


def _sorted(states: set[str]) -> tuple[str, ...]:
    numbered = all(state.isdecimal() and len(state) <= _MOST_DIGITS for state in states)
    return tuple(sorted(sorted(states), key=int) if numbered else sorted(states))


def _check_states(states: tuple[str, ...], seen: set[str], origin: Origin) -> None:
    if (count := max(len(states), len(seen))) > limits.MAX_STATES:
        raise LimitError(
            f"{origin.name} has {count:,} states, and the limit is {limits.MAX_STATES}. "
            "Check that the right column gives the state, or pool states."
        )
    if len(set(states)) < len(states) or not states:
        raise DataError(f"states= must name each state once, and it is [{listed(states)}].")
    if wrong := [s for s in states if s in _NO_STATE or not s or "," in s or not s.isprintable()]:
        raise DataError(
            f"{listed(wrong)} cannot be a state in {origin.name}: 0 means not seen, '.' means not searched for, "
            "and commas separate occasions. Use a printable label without a comma."
        )


def _warn_of_states(states: tuple[str, ...], seen: set[str], origin: Origin) -> None:
    if unseen := [state for state in states if state not in seen]:
        origin.log.doubt(
            "state never seen",
            origin.name,
            f"states= names {listed(unseen)}, never seen in {origin.name}. The data say little or nothing about "
            "such a state: leave it out, or fix its parameters.",
        )
    lowered = [state.casefold() for state in seen]
    if twins := sorted(state for state in seen if lowered.count(state.casefold()) > 1):
        origin.log.doubt(
            "mistyped state",
            origin.name,
            f"The states {listed(twins)} of {origin.name} differ only in case, and are kept as different states. "
            "If they are the same, spell them alike.",
        )
    if "1" in seen and (letters := sorted(seen - {"1"})) and set(letters) <= set("OolI"):
        origin.log.doubt(
            "mistyped state",
            origin.name,
            f"The histories of {origin.name} hold the letter {listed(letters)} among the digits. It is read as a "
            "state: if it was typed for 0 or 1, correct it.",
        )


def _between(symbols: Symbols, codes: Ints, origin: Origin) -> Ints:
    meaning = _NO_STATE | {"1": FOUND_DEAD, "2": RESIGHTED}
    halves = np.array([meaning.get(label, _NO_MEANING) for label in symbols.labels], np.int8)[symbols.cells[:, 1::2]]
    dead, resighted = halves == FOUND_DEAD, halves == RESIGHTED
    marked = np.logical_or.accumulate(codes > 0, axis=1)
    gone = np.zeros_like(dead)
    gone[:, 1:] = np.logical_or.accumulate(dead, axis=1)[:, :-1]
    is_unclear = (halves == _NO_MEANING) | ((halves == NOT_SEARCHED) & marked & ~gone)
    faults = {
        "the second entry of a live-dead pair must be 1 (found dead), 2 (resighted alive) or 0": is_unclear,
        "the animal is found dead before it is first caught": dead & ~marked,
        "the animal is resighted before it is first caught": resighted & ~marked,
        "the animal is encountered again after its death": gone & (dead | resighted | (codes > 0)),
    }
    for fault, cells in faults.items():
        if (rows := cells.any(axis=1)).any():
            raise DataError(
                f"{origin.first(rows[symbols.index])}: {fault}. "
                "Correct the history, or leave out layout='live-dead' if these are not LDLD pairs."
            )
    return second_entries(dead, resighted)
