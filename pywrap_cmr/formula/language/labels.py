"""How R writes numbers, names and text, and how it sorts text for a user in an English locale."""

import math
import re
import unicodedata
from functools import lru_cache

RESERVED = frozenset(
    {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "TRUE", "FALSE", "NULL", "Inf", "NaN"}
    | {"NA", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_", "..."}
)
NAME = re.compile(r"(?:[^\W\d_]|\.(?![0-9]))[\w.]*")
ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "\\": "\\"}

_ESCAPED = {character: "\\" + letter for letter, character in ESCAPES.items()}
_LONGEST_SHOWN = 120  # characters of a formula in a message, about a line

# The default order of the Unicode Collation Algorithm: white space, punctuation, symbols, digits, then letters.
_BEFORE_LETTERS = "\t\n\v\f\r _-‐‒–—,;:!¡?¿.·'‘’\"“”«»()[]{}§¶@*/\\&#%`^°©®+±÷×<=>¬|~♀♂¤¢$£¥€0123456789"  # noqa: RUF001
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335\u036f"
_SPELLED_OUT = str.maketrans(
    {"ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335", "ħ": "h\u0335", "ð": "d\u036f", "ß": "s\u036fs"}
    | {"æ": "a\u036fe", "œ": "o\u036fe"}
)


@lru_cache(maxsize=4096)
def number_label(value: float, digits: int = 15) -> str:
    """Write a number as R's ``as.character`` does: the fewest digits, in fixed notation unless that is wider."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{value:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def exact_label(value: float) -> str:
    """Write a number so that reading it back loses nothing."""
    return next((label for digits in (15, 16, 17) if float(label := number_label(value, digits)) == value), "NaN")


def quoted(text: str, quote: str = '"') -> str:
    """Write text as an R string, or with a backquote as an R name."""
    return quote + "".join(_escaped(character, quote) for character in text) + quote


def name_label(name: str) -> str:
    """Write a variable's name, in backquotes where R needs them."""
    return name if NAME.fullmatch(name) and name not in RESERVED else quoted(name, "`")


def shortened(text: str) -> str:
    """As much of a formula as a message shows."""
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - len("...")] + "..."


def _escaped(character: str, quote: str) -> str:
    if character == quote:
        return "\\" + quote
    if character in _ESCAPED:
        return _ESCAPED[character]
    return f"\\{ord(character):03o}" if character < " " or character == "\x7f" else character


@lru_cache(maxsize=4096)
def collation_key(text: str) -> tuple[tuple[int, ...], tuple[int, ...], tuple[bool, ...], str]:
    """Sort by letters, then by accents, then lower case before upper, whatever the locale of this process."""
    letters: list[int] = []
    accents: list[int] = []
    capitals: list[bool] = []
    for original in unicodedata.normalize("NFKD", text):
        for character in original.lower().translate(_SPELLED_OUT):
            if unicodedata.combining(character):
                accents.append(_ACCENTS.find(character) + 1 or ord(character))
            else:
                letters.append(_primary_weight(character))
                accents.append(0)
                capitals.append(original.isupper())
    return tuple(letters), tuple(accents), tuple(capitals), text


def _primary_weight(character: str) -> int:
    if (position := _BEFORE_LETTERS.find(character)) >= 0:
        return position - len(_BEFORE_LETTERS)
    return ord(character)
