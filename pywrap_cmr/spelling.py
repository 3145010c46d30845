"""Errors for a wrong keyword or attribute, with the right spelling or with where the thing belongs."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

from pywrap_cmr.errors import KeywordError, NoSuchAttributeError
from pywrap_cmr.habits import BELONGS, KEYWORDS

Public = TypeVar("Public", bound=Callable[..., Any])

_CLOSE = 0.65  # how alike two names must be, from 0 to 1, for one to be a slip for the other


def _plain(name: str) -> str:
    return re.sub(r"[_.]", "", name.lower())


def unknown_keyword(statement: str, keyword: str, known: Iterable[str]) -> KeywordError:
    """An error that adds to a `statement` which of the `known` keywords was meant, or where this one belongs."""
    known = tuple(known)
    by_plain = {_plain(name): name for name in known}
    meant = KEYWORDS.get(_plain(keyword), (keyword,))
    right = next((by_plain[_plain(name)] for name in (keyword, *meant) if _plain(name) in by_plain), None)
    hint = next((BELONGS[name] for name in meant if name in BELONGS), "") if right in (None, keyword) else ""
    if right is None and not hint:
        right = next((by_plain[near] for near in get_close_matches(_plain(keyword), by_plain, 1, _CLOSE)), None)
    hint = hint if right in (None, keyword) else f"Did you mean {right}=?"
    error = KeywordError(f"{statement}. {hint}" if hint else statement)
    error.statement, error.keyword, error.known = statement, keyword, known
    return error


def also_knowing(error: KeywordError, names: Iterable[str]) -> KeywordError:
    """The same error, for a caller that passed the keyword on, and takes some others itself."""
    return unknown_keyword(error.statement, error.keyword, (*error.known, *names))


def checks_keywords(public: Public) -> Public:
    """Make a function, or the constructor and public methods of a class, raise `KeywordError` for a wrong keyword."""
    if not isinstance(public, type):
        return cast(Public, _checking(public))
    for name, member in list(vars(public).items()):
        if name == "__init__" or not name.startswith("_"):
            if isinstance(member, classmethod):
                setattr(public, name, classmethod(_checking(member.__func__)))
            elif inspect.isfunction(member):
                setattr(public, name, _checking(member))
    return public


def _checking(function: Callable[..., Any]) -> Callable[..., Any]:
    code = inspect.unwrap(function).__code__
    takes_any = bool(code.co_flags & inspect.CO_VARKEYWORDS)
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @wraps(function)
    def checked(*values: Any, **keywords: Any) -> Any:
        if not takes_any and (wrong := [keyword for keyword in keywords if keyword not in arguments]):
            title, names = function.__qualname__.removesuffix(".__init__"), _keywords_of(function)
            takes = f"; it takes {', '.join(names)}" if names else ""
            raise unknown_keyword(f"{title}() has no option {wrong[0]!r}{takes}", wrong[0], names)
        try:
            return function(*values, **keywords)
        except KeywordError as error:
            if error.keyword not in keywords:
                raise
            raise also_knowing(error, _keywords_of(function)) from None

    return checked


def _keywords_of(function: Callable[..., Any]) -> list[str]:
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = inspect.signature(function).parameters
    return [name for name, parameter in parameters.items() if parameter.kind in named and name not in ("self", "cls")]


def no_such_attribute(owner: str, name: str, pointers: Mapping[str, str]) -> NoSuchAttributeError | None:
    """The error for a name that has a pointer, whatever its case and underscores."""
    found = next((text for key, text in pointers.items() if _plain(key) == _plain(name)), None)
    return None if found is None or name.startswith("_") else NoSuchAttributeError(f"{owner} has no {name}; {found}")


class Pointing:
    """A class that answers some attributes which it lacks with where to find them."""

    _pointers: ClassVar[Mapping[str, str]] = {}

    if not TYPE_CHECKING:  # a type checker would take every attribute to exist

        def __getattr__(self, name):
            if error := no_such_attribute(f"this {type(self).__name__}", name, self._pointers):
                raise error
            return object.__getattribute__(self, name)
