import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pywrap_cmr as cmr

MONEY = r"$\frac{5$"
MARKUP = "_<script>document.title='run'</script>&amp;"


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="session")
def data():
    releases = pd.DataFrame({"occasion": np.repeat([1, 2, 3, 4], 2), "n": 120, "site": [MONEY, MARKUP] * 4})
    return cmr.CJS.simulate_study(releases, {"phi": 0.7, "p": 0.6}, n_occasions=5, data_options={"begin_time": 2001})


@pytest.fixture(scope="session")
def fit(data):
    return cmr.CJS(data, phi="~ site + time").fit("python")


@pytest.fixture(scope="session")
def models(data):
    return cmr.fit_all(cmr.CJS, data, phi=["~ 1", "~ site", "~ time"], p=["~ 1", "~ Time"], engine="python")


@pytest.fixture(scope="session")
def posterior(data):
    pytest.importorskip("nutpie")
    return cmr.CJS(data, phi="~ site").sample("python", draws=600, warmup=200)
