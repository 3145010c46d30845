"""Checks of the arguments that the population functions share."""

import inspect
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError


def numbers(value: Any, what: str) -> Floats:
    """`value` as a new array of floats."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be real numbers, in rows of equal length: {error}") from error


def check_count(value: object, name: str, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} is {value!r}; give an integer of at least {least}")


def generator(seed: Any) -> np.random.Generator:
    """NumPy's generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"seed is {seed!r}; give an integer of at least 0, or None for a different result each time"
        ) from error


def check_level(level: float) -> None:
    """Refuse a confidence level that is no probability."""
    if not 0 < level < 1:
        raise ModelError(f"level is {level}; give a probability between 0 and 1, such as 0.95")


def check_keywords(function: Callable[..., Any], names: Iterable[str], what: str) -> None:
    """Refuse names that are not the function's arguments, before it is first called."""
    if not callable(function):
        raise ModelError(f"a function of the {what} is needed, not a {type(function).__name__}")
    try:
        signature = inspect.signature(function)
    except ValueError:
        return
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ModelError(
            f"the {what} {list(names)} do not match the function's arguments {list(signature.parameters)}: {error}"
        ) from error
