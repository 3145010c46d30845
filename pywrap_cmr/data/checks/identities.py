"""Ids that join many animals into one, and ids that split one animal in two."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data.table import Origin, counted, folded, label_of, listed

# Matched against an id's letters alone, so "No ID", "no_id" and "NO-ID" are one. An id with no letter or digit matches.
_NO_ANIMAL = re.compile(
    r"|(?:no|not|non|un|without|lost|missing|unknown)"
    r"(?:id|ident|identified|tag|tagged|ring|ringed|band|banded|mark|marked|pit|pittag|chip|chipped|number|code|read)"
    r"|(?:tag|ring|band|id)(?:lost|missing|unknown)|unknown|unreadable|illegible|missing|escaped|nodata"
    r"|inconnue?|sansbague|non(?:marqu|bagu)[eé]e?|unbekannt|unberingt|ohnering|desconocid[oa]|sin(?:anilla|marca)"
)
# These could also be a colour code, a name or a serial number, so they count only where the id stands out.
_PERHAPS_NO_ANIMAL = re.compile(
    r"na|nd|ni|nt|nr|um|ub|unb|un|u|unk|unkn|none|null|nil|new|recap|tbd|lost|blank|dead|x+|.*x{3}|0+|-?9{2,}|-1"
)
_NEGATIONS = frozenset({"no", "not", "non", "without", "too", "sans", "sin", "ohne"})  # that start a remark
_WITHOUT_DIGITS = re.compile(r"\n([^\d\n]+)(?=\n)")
_FILLER_NUMBER = re.compile(r"\n(0+|-?9{2,}|-1)(?=\n)")
_PARTLY_READ = re.compile(r"\n([^\n?]*\?[^\n]*)")
# Before any number in an id, as in K007 and 1234-00567. Starting at a plain 0 lets the search skip the rest.
_LEADING_ZEROS = re.compile(r"0(?<!\d0)0*(?=\d)")
_LETTERS_AS_DIGITS = {"O": "0", "o": "0", "I": "1", "l": "1", "i": "1"}
# Letters that look like no digit. Tags that match when these are read as digits show how often chance makes a match.
_CONTROLS = tuple(dict(zip(letters, "00111", strict=True)) for letters in ("NnHkh", "PpJmj", "MmKfk"))
_ABOVE_CHANCE = 3  # times the matches that the controls give
_RARE_SHARE = 0.05  # of the ids, for those without a digit to be out of place
_LARGEST_SHARE = 1 / 3  # the same in a small file, if all that have no digit look like placeholders
_FEWEST_REPEATS = 5  # within occasions, before one id's repeats are more than bad luck
_MOST_ROWS_RATIO = 3  # to the animal with the next most rows


def check_placeholders(index: Ints, ids: Sequence[Any], origin: Origin, repeats: Ints | None = None) -> None:
    """Warn of ids that stand for no animal.

    `index` is each row's place in `ids`, and `repeats` the same for rows that repeat a capture in its occasion.
    """
    labels = _labels(ids)
    text = "\n".join(["", *labels, ""])
    n_rows = np.bincount(index, minlength=len(ids))
    words = _WITHOUT_DIGITS.findall(text)
    suspects = {word for word in words if _says_no_animal(word)}
    if "?" in text:
        suspects.update(_PARTLY_READ.findall(text))
    doubtful = [word for word in words if _PERHAPS_NO_ANIMAL.fullmatch(re.sub(r"\W", "", folded(word)))]
    if len(words) <= max(_RARE_SHARE * len(ids), min(len(doubtful) + len(suspects), _LARGEST_SHARE * len(ids))):
        suspects.update(doubtful)
        doubtful = words
        suspects.update(word for word in words if _is_remark(word))
    doubtful = [*doubtful, *_FILLER_NUMBER.findall(text)]
    crowded = None if repeats is None else _crowded_id(n_rows, repeats)
    if not (suspects or doubtful or crowded is not None):
        return
    named = {*suspects, *doubtful}
    numbers = {label: k for k, label in enumerate(labels) if label in named}
    most_rows = int(np.delete(n_rows, list(numbers.values())).max(initial=0))
    found = {numbers[label] for label in suspects if label in numbers}
    found |= {k for label, k in numbers.items() if _stands_out(label, n_rows[k], most_rows, text)}
    found |= set() if crowded is None else {crowded}
    first_rows = _first_rows(index, len(ids)) if found else index
    cases = [
        (
            origin.where(first_rows[k]),
            f"{labels[k]!r}, in {counted(n_rows[k], 'row')}, looks like a placeholder, but is read as an animal's id.",
        )
        for k in sorted(found)
    ]
    remedy = (
        f"To leave such rows out, give unmarked={[labels[k] for k in sorted(found)]!r}. "
        "If every id is one animal's, unmarked=[] says so."
    )
    origin.log.doubt_each("placeholder id", cases, remedy)


def _says_no_animal(label: str) -> bool:
    return bool(_NO_ANIMAL.fullmatch("".join(filter(str.isalpha, folded(label)))))


def _is_remark(label: str) -> bool:
    """Such as "not scanned" or "released untagged". Among ids that are names, it could be one of them."""
    words = re.findall(r"[^\W_]+", folded(label))
    return len(words) > 1 and (words[0] in _NEGATIONS or any(map(_says_no_animal, words)))


def _stands_out(label: str, n_rows: int, most_rows: int, text: str) -> bool:
    """Whether a doubtful id has far more rows than any animal, or is a number that has no place among the ids."""
    if not most_rows:
        return False
    if n_rows >= _MOST_ROWS_RATIO * most_rows:
        return True
    if not _FILLER_NUMBER.match(f"\n{label}\n"):
        return False
    neighbours = (str(int(label) + step).zfill(len(label)) for step in (-1, 1))
    if any(f"\n{number}\n" in text for number in neighbours):
        return False
    could_be_a_tag = int(label) > 0 and len(re.findall(rf"\n\d{{{len(label)}}}(?=\n)", text)) > 1
    return n_rows > (most_rows if could_be_a_tag else 1)


def _crowded_id(n_rows: Ints, repeats: Ints) -> int | None:
    """The id that is caught again and again within occasions, in a study where animals hardly ever are."""
    if len(repeats) < _FEWEST_REPEATS or len(n_rows) < 1 / _RARE_SHARE:
        return None
    n_repeats = np.bincount(repeats)
    top = int(n_repeats.argmax())
    others_repeat = len(repeats) - n_repeats[top] > _RARE_SHARE * (n_rows.sum() - n_rows[top])
    is_far_ahead = n_repeats[top] >= _FEWEST_REPEATS * np.delete(n_repeats, top).max(initial=1)
    return top if is_far_ahead and not others_repeat else None


def check_lookalikes(index: Ints, ids: Sequence[Any], origin: Origin) -> None:
    """Warn of ids that differ only by O and 0, by I or l and 1, or by leading zeros."""
    if not any(isinstance(value, str) for value in ids[:2]):
        return
    labels = _labels(ids)
    text = "\n".join(["", *labels])
    are_equally_long = len(set(map(len, labels))) == 1
    by_zeros = [] if are_equally_long else _matches(text, _LEADING_ZEROS.sub("", text))
    by_letters = _twins(text, _LETTERS_AS_DIGITS, are_equally_long)
    if not (by_zeros or by_letters):
        return
    first_rows = _first_rows(index, len(ids))

    def case(twins: list[int], difference: str) -> tuple[str, str]:
        others = ", ".join(f"{labels[k]!r} ({origin.where(first_rows[k])})" for k in twins[:-1])
        return origin.where(first_rows[twins[-1]]), f"the id {labels[twins[-1]]!r} differs from {others} {difference}."

    cases = [case(twins, "only by leading zeros") for twins in by_zeros]
    if by_letters:
        by_chance = np.mean([len(_twins(text, control, are_equally_long)) for control in _CONTROLS])
        if len(by_letters) > _ABOVE_CHANCE * by_chance:
            cases += [case(twins, "only by O and 0, or I, l and 1") for twins in by_letters]
        else:
            origin.log.note(
                "look-alike ids",
                origin.where(first_rows[by_letters[0][-1]]),
                f"ids such as {listed(labels[k] for k in by_letters[0])} differ only by O and 0, or I, l and 1. There "
                f"are {len(by_letters):,} such sets, about as many as chance gives among tags like these.",
            )
    origin.log.doubt_each(
        "look-alike ids", cases, "They are kept as different animals. If they are one, spell them alike."
    )


def _labels(ids: Sequence[Any]) -> list[str]:
    """The ids as text, each of one line."""
    try:
        if "\n" not in "".join(ids):
            return list(ids)
    except TypeError:
        pass
    return [str(value) if type(value) is int else label_of(value).replace("\n", " ") for value in ids]


def _twins(text: str, letters_as_digits: dict[str, str], are_equally_long: bool) -> list[list[int]]:
    """The sets of ids that become equal when these letters are read as digits, whatever their case or leading zeros."""

    def simplified(ids: str) -> str:
        return ids.upper() if are_equally_long else _LEADING_ZEROS.sub("", ids.upper())

    if (as_digits := _replaced(text, letters_as_digits)) == text or not (sets := _matches(text, simplified(as_digits))):
        return []
    with_letters = simplified(text).split("\n")[1:]
    return [twins for twins in sets if len({with_letters[k] for k in twins}) > 1]


def _replaced(text: str, replacements: dict[str, str]) -> str:
    for letter, digit in replacements.items():
        text = text.replace(letter, digit)
    return text


def _matches(text: str, simplified: str) -> list[list[int]]:
    """The sets of ids that are equal once simplified. Both texts hold all the ids, each after a line end."""
    if simplified == text:
        return []
    keys = simplified.split("\n")[1:]
    sets = defaultdict(list)
    if len(set(keys)) < len(keys):
        for number, key in enumerate(keys):
            sets[key].append(number)
    return [numbers for numbers in sets.values() if len(numbers) > 1]


def _first_rows(index: Ints, n_ids: int) -> Ints:
    first = np.zeros(n_ids, np.intp)
    first[index[::-1]] = np.arange(len(index))[::-1]
    return first
