"""Known-fate studies, in which every estimate and likelihood has a closed form, and one simulated CJS study."""

import numpy as np
import pandas as pd
from scipy import special

import pywrap_cmr as cmr

SURVIVED = np.array([[30, 24, 35], [22, 27, 26]])
"""(sex, interval), of 40 animals in each cell."""
AT_RISK = 40


def known_fates(survived=SURVIVED, at_risk=AT_RISK):
    """Fresh animals in each interval, so that each cell is a binomial."""
    rows, n = [], np.shape(survived)[1]
    for sex, counts in zip("FM", survived, strict=False):
        for t, alive in enumerate(counts):
            for fate, freq in (("10", alive), ("11", at_risk - alive)):
                rows += [("00" * t + fate + "00" * (n - t - 1), sex, freq)] * bool(freq)
    return cmr.CaptureData(pd.DataFrame(rows, columns=["ch", "sex", "freq"]), layout="live-dead")


def fit(formula, data=None):
    return cmr.KnownFate(data or known_fates(), s=formula).fit("python")


def pooled(axis, survived=SURVIVED):
    """The estimate and its variance (sex, interval), -2 log L and K, when the cells along `axis` share a rate."""
    n = np.full(survived.shape, AT_RISK).sum(axis, keepdims=True)
    s = np.broadcast_to(survived.sum(axis, keepdims=True) / n, survived.shape)
    neg2loglik = -2 * (special.xlogy(survived, s) + special.xlogy(AT_RISK - survived, 1 - s)).sum()
    return s, s * (1 - s) / n, neg2loglik, n.size


def akaike_weights(neg2loglik, k, n=6 * AT_RISK, c_hat=1.0):
    k = np.asarray(k)
    criterion = np.asarray(neg2loglik) / c_hat + 2 * k * n / (n - k - 1)
    support = np.exp((criterion.min() - criterion) / 2)
    return support / support.sum()


def songbirds(seed=1):
    releases = pd.DataFrame([(t, 60, sex) for t in range(1, 6) for sex in "FM"], columns=["occasion", "n", "sex"])
    truth = {"phi": {"F": 0.55, "M": 0.7}, "p": 0.6}
    return cmr.CJS.simulate_study(releases, truth, seed, n_occasions=6, phi="~ sex")
