"""The software behind a result, and how its authors ask to be cited."""

from collections.abc import Iterable, Mapping

import pandas as pd

CITATIONS = {
    "r": "R Core Team. R: A Language and Environment for Statistical Computing. R Foundation for Statistical "
    "Computing, Vienna.",
    "marked": "Laake, Johnson & Conn (2013). marked: An R package for maximum-likelihood and MCMC analysis of "
    "capture-recapture data. Methods in Ecology and Evolution 4: 885–890.",
    "tmb": "Kristensen, Nielsen, Berg, Skaug & Bell (2016). TMB: Automatic Differentiation and Laplace Approximation. "
    "Journal of Statistical Software 70(5): 1–21.",
    "lme4": "Bates, Mächler, Bolker & Walker (2015). Fitting Linear Mixed-Effects Models Using lme4. Journal of "
    "Statistical Software 67(1): 1–48.",
    "nlme": "Pinheiro & Bates (2000). Mixed-Effects Models in S and S-PLUS. Springer, New York.",
    "mass": "Venables & Ripley (2002). Modern Applied Statistics with S, fourth edition. Springer, New York.",
    "rjags": "Plummer. rjags: Bayesian Graphical Models using MCMC. R package.",
    "jags": "Plummer (2003). JAGS: A program for analysis of Bayesian graphical models using Gibbs sampling. "
    "Proceedings of the 3rd International Workshop on Distributed Statistical Computing, Vienna.",
    "numpy": "Harris et al. (2020). Array programming with NumPy. Nature 585: 357–362.",
    "scipy": "Virtanen et al. (2020). SciPy 1.0: fundamental algorithms for scientific computing in Python. Nature "
    "Methods 17: 261–272.",
    "pywrap_cmr": "pywrap_cmr: capture-mark-recapture models, stated in Python, fitted in R and checked by NumPy.",
}


def software(versions: Iterable[Mapping[str, str]]) -> pd.DataFrame:
    """A row for each program and version among those recorded on some fits."""
    used = dict.fromkeys(pair for own in versions for pair in own.items())
    rows = [(name, version, CITATIONS.get(name.lower(), "")) for name, version in used]
    return pd.DataFrame(rows, columns=["software", "version", "citation"])
