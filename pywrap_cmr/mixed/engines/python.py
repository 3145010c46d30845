"""The ``python`` engine: maximum likelihood and REML with NumPy and SciPy alone."""

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import EngineError
from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.likelihood.marginal import Likelihood, whitening
from pywrap_cmr.mixed.likelihood.optimiser import descend, guarded, hessian, polish
from pywrap_cmr.mixed.record import MixedRecord

# Small samples can have one maximum near a variance of 0 and another well away from it.
_STARTING_SDS = (1.0, 0.15, 4.0)
_SMALL_SAMPLE = 2_000  # rows; a larger one gets only the first start
_NO_SD = 1e-7  # a whitened SD this small is a 0 that the search stopped short of
_ROUNDING = 1e-14  # as a share of the largest, the least information that is not rounding error
_FLAT = 1e-7  # the same for information from finite differences, which have half the digits


class _Search:
    """The likelihood as a function of one vector: the terms' lower triangles, then any free coefficients.

    The triangles belong to whitened columns of Z, so the search does not depend on a covariate's units or origin.
    Their signs are free, which puts a variance of 0 inside the search space and not on its edge.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        weights = likelihood.response.weights
        unit = np.sqrt(weights.mean()) if likelihood.family.is_gaussian else 1.0
        self.bases = [whitening(block.z, weights) / unit for block in likelihood.blocks]
        self.triangles = [np.tril_indices(len(basis)) for basis in self.bases]
        self.ends = np.cumsum([len(rows) for rows, _ in self.triangles])
        self.n_theta = int(self.ends[-1])

    def start(self, sd: float, beta: Floats) -> Floats:
        return np.concatenate([*(np.where(rows == columns, sd, 0.0) for rows, columns in self.triangles), beta])

    def place_of(self, factors: list[Floats], beta: Floats) -> Floats:
        """The vector at which the terms have the covariances of these factors, which need not be triangular."""
        terms = zip(self.bases, self.triangles, factors, strict=True)
        lower = (np.linalg.qr(np.linalg.solve(basis, own).T).R.T[triangle] for basis, triangle, own in terms)
        return np.concatenate([*lower, beta])

    def factors(self, x: Floats) -> list[Floats]:
        factors = []
        for basis, triangle, values in zip(self.bases, self.triangles, np.split(x, self.ends), strict=False):
            lower = np.zeros_like(basis)
            lower[triangle] = values
            factors.append(basis @ lower)
        return factors

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        point = self.likelihood.at(self.factors(x), x[self.n_theta :])
        terms = zip(self.bases, self.triangles, point.d_factors, strict=True)
        return point.value, np.concatenate([*((basis.T @ d)[triangle] for basis, triangle, d in terms), point.d_beta])


def fit_in_python(design: MixedDesign, reml: bool) -> MixedRecord:
    """Maximise the likelihood, exact for a Gaussian response and Laplace's otherwise."""
    likelihood = design.likelihood(reml)
    search = _Search(likelihood)
    objective, beta = guarded(search), _starting_coefficients(likelihood)
    sds = _STARTING_SDS if len(design.x) <= _SMALL_SAMPLE else _STARTING_SDS[:1]
    x, value = min((descend(objective, search.start(sd, beta)) for sd in sds), key=lambda found: found[1])
    if not np.isfinite(value):
        raise EngineError("The likelihood cannot be evaluated on these data. Look for extreme responses or offsets.")
    minimum = polish(objective, x)
    x = np.where((np.abs(minimum.x) < _NO_SD) & (np.arange(len(x)) < search.n_theta), 0, minimum.x)
    factors = search.factors(x)
    point = likelihood.at(factors, x[search.n_theta :])
    if point.information is None:
        information = _coefficient_information(minimum.hessian / 2, search.n_theta)
    else:
        information = point.information / point.sigma**2
    notes = () if minimum.converged else ("The python engine failed to converge. Simplify the model, or check it.",)
    terms = zip(likelihood.pattern.effects, factors, strict=True)
    return MixedRecord(
        engine="python",
        reml=reml,
        converged=minimum.converged,
        beta=likelihood.basis @ point.beta,
        cov=_covariance(likelihood, information),
        covariances=tuple(point.sigma**2 * factor @ factor.T for factor in factors),
        effects=tuple(point.modes[numbers] @ factor.T for numbers, factor in terms),
        sigma=point.sigma if design.family.is_gaussian else None,
        llf=-point.value / 2,
        warnings=notes,
    )


def covariance_at(likelihood: Likelihood, record: MixedRecord) -> Floats:
    """The covariance of the coefficients that this likelihood gives at any engine's estimates."""
    beta = np.asarray(np.linalg.solve(likelihood.basis, record.beta), float)
    if likelihood.family.is_gaussian:
        point = likelihood.at(record.factors, beta, record.sigma)
        assert point.information is not None
        return _covariance(likelihood, point.information / point.sigma**2)
    search = _Search(likelihood)
    joint = hessian(search, search.place_of(record.factors, beta)) / 2
    return _covariance(likelihood, _coefficient_information(joint, search.n_theta))


def _covariance(likelihood: Likelihood, information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    root = likelihood.basis @ vectors / np.sqrt(np.maximum(values, _ROUNDING * values.max(initial=0)))
    return np.asarray(root @ root.T)


def _starting_coefficients(likelihood: Likelihood) -> Floats:
    """Weighted least squares on the link of the responses, moved a little away from 0 and 1."""
    from scipy import special

    if not likelihood.n_free:
        return np.empty(0)
    family, (y, weights, trials) = likelihood.family, likelihood.response
    if family.name == "poisson":
        eta = np.log(y + 0.5)
    else:
        share = (trials * y + 0.5) / (trials + 1)
        links = {"logit": special.logit(share), "probit": special.ndtri(share), "cloglog": np.log(-np.log1p(-share))}
        eta = links[family.link]
    return np.asarray(likelihood.x.T @ (weights * (eta - likelihood.offset)) / weights.sum())


def _coefficient_information(joint: Floats, n_theta: int) -> Floats:
    """The information on the coefficients, allowing for the variances being estimated, as glmer's ``vcov`` does."""
    cross = joint[n_theta:, :n_theta]
    variances = np.linalg.pinv(joint[:n_theta, :n_theta], _FLAT, hermitian=True)
    return np.asarray(joint[n_theta:, n_theta:] - cross @ variances @ cross.T)
