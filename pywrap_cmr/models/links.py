"""Link functions. Each inverse also takes complex numbers, so that derivatives can be taken by a complex step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pywrap_cmr.arrays import Floats, Numbers

Inverse = tuple[Numbers, Numbers, Numbers]
"""A probability, its complement (computed without cancellation), and its slope in the linear predictor."""

_LARGEST_EXPONENT = 300  # even the square of its exponential is finite


@dataclass(frozen=True)
class Link:
    """A link, and the range of the linear predictor over which it rises from 0 to 1.

    Unless `is_probability`, its values have no upper limit, as a rate of growth or a number of animals has none.
    """

    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Numbers], Inverse]
    lower: float = -np.inf
    upper: float = np.inf
    is_probability: bool = True

    @property
    def needs_constraints(self) -> bool:
        """Whether a linear predictor outside the range would give a value that the parameter cannot have."""
        return self.name == "identity" or (self.name == "log" and self.is_probability)

    @property
    def has_edge(self) -> bool:
        return bool(np.isfinite(self.lower) or np.isfinite(self.upper))

    def probability(self, eta: Floats) -> Floats:
        """The value at a linear predictor, held inside its range."""
        return self.inverse(np.clip(eta, self.lower, self.upper))[0]

    def __reduce__(self) -> tuple[Callable[[str, bool], "Link"], tuple[str, bool]]:
        return link_named, (self.name, self.is_probability)


def finite_exp(x: Numbers) -> Numbers:
    """The exponential, stopped short of overflow."""
    value: Numbers = np.exp(np.minimum(x.real, _LARGEST_EXPONENT))
    if x.dtype.kind != "c":
        return value
    # The imaginary part of a complex step is so small that the first-order term is exact, and it is much cheaper.
    result = np.empty_like(x)
    result.real, result.imag = value, value * x.imag
    return result


def _logit(eta: Numbers) -> Inverse:
    odds_against = finite_exp(-eta)
    yes = 1 / (1 + odds_against)
    no = odds_against * yes
    return yes, no, yes * no


def _log(eta: Numbers) -> Inverse:
    yes = finite_exp(eta)
    return yes, -np.expm1(eta), yes


def _identity(eta: Numbers) -> Inverse:
    return eta, 1 - eta, np.ones_like(eta)


def _sin(eta: Numbers) -> Inverse:
    angle = eta / 2 + np.pi / 4
    return np.sin(angle) ** 2, np.cos(angle) ** 2, np.cos(eta) / 2


def _cloglog(eta: Numbers) -> Inverse:
    hazard = finite_exp(eta)
    no = np.exp(-hazard)
    return -np.expm1(-hazard), no, hazard * no


def _probit(eta: Numbers) -> Inverse:
    slope = np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
    step = (eta - eta.real) * slope.real
    return special.ndtr(eta.real) + step, special.ndtr(-eta.real) - step, slope


LINKS = {
    link.name: link
    for link in (
        Link("logit", special.logit, _logit),
        Link("log", np.log, _log, upper=0.0),
        Link("identity", np.positive, _identity, 0.0, 1.0),
        Link("sin", lambda p: np.arcsin(2 * p - 1), _sin, -np.pi / 2, np.pi / 2),
        Link("cloglog", lambda p: np.log(-np.log1p(-p)), _cloglog),
        Link("probit", special.ndtri, _probit),
    )
}

MULTINOMIAL_LOGIT, SEPARATE_LOGIT = "mlogit", "separate_logit"
"""Two names for the moves of a choice alone. There "logit" is the first, and any other link is one for each move."""

_UNLIMITED = {
    "log": Link("log", np.log, _log, is_probability=False),
    "identity": Link("identity", np.positive, _identity, lower=0.0, is_probability=False),
}


def link_named(name: str, is_probability: bool = True) -> Link:
    """A link. Only the log and the identity can exceed 1, so the others are the same for any parameter."""
    link = LINKS["logit" if name == SEPARATE_LOGIT else name]
    return link if is_probability else _UNLIMITED.get(name, link)
