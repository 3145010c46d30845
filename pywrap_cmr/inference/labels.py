"""The labels of a set of models: without what they all share, and as people type them."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral
from typing import NamedTuple

from pywrap_cmr.errors import ModelError

_REMARKS = re.compile(r" \[[^\[\]]*\]$")
_NUMBER = re.compile(r" #\d+$")


class Shortened(NamedTuple):
    """`short` has each label without the `shared` text."""

    short: dict[str, str]
    shared: str


def shortened(labels: Collection[str]) -> Shortened:
    """Labels such as ``phi(~ sex) p(~ 1)``, without each parameter, or its remark, that is the same in all.

    Labels of any other form stay as they are.
    """
    as_given = Shortened({label: label for label in labels}, "")
    terms = {label: terms_of(_NUMBER.sub("", label)) for label in labels}
    if len(terms) < 2 or not all(terms.values()):
        return as_given
    shared = []
    for name, text in dict(next(iter(terms.values()))).items():
        texts, remark = [own.get(name) for own in terms.values()], _remark(text)
        if all(other == text for other in texts):
            shared.append(f"{name}({text})")
            terms = {label: {key: own[key] for key in own if key != name} for label, own in terms.items()}
        elif remark and all(_remark(other or "") == remark for other in texts):
            shared.append(f"{name}(...{remark})")
            terms = {label: own | {name: own[name].removesuffix(remark)} for label, own in terms.items()}
    if not shared or not all(terms.values()):
        return as_given
    short = {
        label: " ".join(f"{name}({text})" for name, text in own.items()) + "".join(_NUMBER.findall(label))
        for label, own in terms.items()
    }
    return Shortened(short, " ".join(shared)) if len(set(short.values())) == len(short) else as_given


def picked(key: object, labels: list[str]) -> str:
    """The label that a user means by a rank, from 1, or by some text. The `labels` are in order of rank."""
    if isinstance(key, str) and key in labels:
        return key
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not 1 <= (rank := int(key)) <= len(labels):
            raise ModelError(f"there is no model of rank {key}; the best is 1, and the last is {len(labels)}")
        if str(key) in labels and labels[rank - 1] != str(key):
            raise ModelError(f"{key} is one model's rank and another's label; give a label as text, as in '{key}'")
        return labels[rank - 1]
    if len(found := _matching(str(key), labels)) == 1:
        return found[0]
    near = found or get_close_matches(str(key), labels, 1)
    hint = f". Did you mean {' or '.join(map(repr, near))}?" if near else "; give one of those, or a rank from 1"
    raise ModelError(f"{key!r} is no label in the table{hint}")


def _matching(typed: str, labels: Collection[str]) -> list[str]:
    """The labels that some text stands for: whole, or else short; as it is, or else however it is spaced."""
    short = shortened(labels).short
    for form in (str, _squeezed, _with_plain_names):
        for texts in (short.keys(), short.values()):
            if found := [label for label, text in zip(short, texts, strict=True) if form(text) == form(typed)]:
                return found
    return []


def _squeezed(text: str) -> str:
    return "".join(text.split())


def _with_plain_names(text: str) -> str:
    """RMark writes Phi for phi, and has its own order. Within a formula the case matters, as in time and Time."""
    return "".join(sorted(f"{name.lower()}({inside})" for name, inside in terms_of(_squeezed(text)).items())) or text


def _remark(text: str) -> str:
    return "".join(_REMARKS.findall(text))


def terms_of(label: str) -> dict[str, str]:
    """What is in the brackets after each name; nothing unless the whole label is of that form."""
    found, depth, start, opened = {}, 0, 0, 0
    for position, character in enumerate(label):
        if character == "(":
            depth, opened = depth + 1, opened if depth else position
        elif character == ")" and (depth := depth - 1) == 0:
            if not re.fullmatch(r"""[\w'"]+""", name := label[start:opened].strip()) or name in found:
                return {}
            found[name], start = label[opened + 1 : position], position + 1
    return {} if label[start:].strip() else found
