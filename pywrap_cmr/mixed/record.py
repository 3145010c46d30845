"""What an engine found: plain values and arrays, from which a fit is rebuilt together with its model."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Floats


@dataclass(frozen=True, eq=False)
class MixedRecord:
    """The whole state of a `MixedFit`, in the order of its model's design. Its arrays are read-only copies.

    Attributes
    ----------
    beta, cov : (coefficient,), (coefficient, coefficient)
        The fixed effects that are not aliased, and their sampling covariance.
    covariances : one (effect, effect) for each random term
        On the scale of the linear predictor.
    effects : one (level, effect) for each random term
        The conditional modes.
    sigma : float or None
        The residual standard deviation; None where the family fixes it.
    llf : float or None
        The log-likelihood, restricted under REML; None for penalised quasi-likelihood.
    """

    engine: str
    reml: bool
    converged: bool
    beta: Floats
    cov: Floats
    covariances: tuple[Floats, ...]
    effects: tuple[Floats, ...]
    sigma: float | None
    llf: float | None
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        frozen = {
            "beta": _read_only(self.beta),
            "cov": _read_only(np.reshape(self.cov, (len(self.beta),) * 2)),
            "covariances": tuple(map(_read_only, self.covariances)),
            "effects": tuple(map(_read_only, self.effects)),
            "warnings": tuple(self.warnings),
            "versions": dict(self.versions),
        }
        for name, value in frozen.items():
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @property
    def factors(self) -> list[Floats]:
        """For each term, a square root of its covariance over σ²; a singular covariance has one too."""
        roots = []
        for covariance in self.covariances:
            sd, correlation = split_covariance(covariance)
            values, vectors = np.linalg.eigh(correlation)
            roots.append(sd[:, None] * vectors * np.sqrt(np.maximum(values, 0)) / (self.sigma or 1))
        return roots


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and correlations; an effect with no variance is uncorrelated with the others."""
    sd = np.sqrt(np.diag(covariance))
    divisor = np.where(sd > 0, sd, 1)
    correlation = np.clip(covariance / np.outer(divisor, divisor), -1, 1)
    np.fill_diagonal(correlation, 1)
    return sd, correlation


def _read_only(values: Any) -> Floats:
    array = np.array(values, float)
    array.flags.writeable = False
    return array
