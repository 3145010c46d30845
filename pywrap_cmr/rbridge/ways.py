"""The choice, once in a process, between the two ways to R: inside it through rpy2, or beside it through Rscript."""

import os
import threading

from pywrap_cmr.errors import EngineUnavailableError
from pywrap_cmr.rbridge import embedding, isolation, remedies
from pywrap_cmr.rbridge.embedded import Embedded
from pywrap_cmr.rbridge.installation import Gap, find_r
from pywrap_cmr.rbridge.locations import script_folder
from pywrap_cmr.rbridge.rscript import Rscript

_SETTING = "PYWRAP_CMR_BRIDGE"
_FORKED = (
    "R cannot run in a process that was forked after R had started. Start workers with "
    'multiprocessing.get_context("spawn"), or use engine="python"'
)

_starting = threading.Lock()
_outcome: Embedded | Rscript | Gap | None = None


def interpreter() -> Embedded | Rscript:
    """The running R, started if need be. Raises `EngineUnavailableError` with the remedy where it cannot be."""
    global _outcome
    if not isinstance(_outcome, Gap | Rscript) and embedding.is_forked():
        raise EngineUnavailableError(_FORKED)
    if _outcome is None:
        with _starting:
            if _outcome is None:
                try:
                    _choose()
                except Gap as gap:
                    _outcome = gap
    if isinstance(_outcome, Gap):
        raise Gap(*_outcome.args)
    assert _outcome is not None
    return _outcome


def _choose() -> None:
    global _outcome
    wanted = os.environ.get(_SETTING, "")
    if wanted.lower() not in ("", "rpy2", "rscript"):
        raise Gap(f"{_SETTING} is {wanted}, and can be rpy2 or Rscript", remedies.for_unsetting(_SETTING))
    r = find_r()
    try:
        if wanted.lower() == "rscript":
            raise Gap(f"{_SETTING} is {wanted}", remedies.for_unsetting(_SETTING))
        # R starts only once in a process, so Ctrl-C waits until it has been recorded.
        with isolation.interrupts(lambda: None):
            _outcome = embedding.start(r, script_folder())
    except Gap as gap:
        if wanted.lower() == "rpy2":
            raise
        _outcome = Rscript(r, script_folder(), gap)
