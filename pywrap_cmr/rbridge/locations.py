"""Where the R scripts and the compiled templates are kept."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parents[1]


def script_folder() -> Path:
    """The folder of R scripts: inside the package when it came from a wheel, else beside it in the checkout."""
    # Found from this file and never through site-packages, where an editable install may leave a stale copy.
    packaged = _PACKAGE / "r_scripts"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "r_scripts"


def cache_folder() -> Path:
    """The user's cache, or the folder named by ``PYWRAP_CMR_CACHE``. It may not exist yet."""
    chosen = os.environ.get("PYWRAP_CMR_CACHE") or platformdirs.user_cache_dir("pywrap_cmr", appauthor=False)
    return Path(os.path.abspath(os.path.expanduser(chosen)))
