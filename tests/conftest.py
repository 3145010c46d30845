from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


def pytest_configure(config):
    config.addinivalue_line("markers", "r(*packages): needs R and the named R packages")
    config.addinivalue_line("markers", "rpy2: needs R inside this process, which Rscript does not give")


def skip_without_r(*packages):
    from pywrap_cmr import rbridge

    if reason := rbridge.missing(*packages):
        pytest.skip(reason)


def pytest_runtest_setup(item):
    for mark in item.iter_markers("r"):
        skip_without_r(*mark.args)
    if item.get_closest_marker("rpy2"):
        from pywrap_cmr import rbridge

        if rbridge.way() != "rpy2":
            pytest.skip("R is not called through rpy2 here")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data sets. They belong to their collectors, so the project does not hold them."""
    if not (REFERENCE / "data").is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return REFERENCE / "data"
