"""The stated limits (docs/limits.md), and the check that an array will fit before it is allocated."""

import os
import sys
from pathlib import Path

from pywrap_cmr.errors import LimitError

MAX_FILE_BYTES = 8 * 2**30
MAX_RECORDS = 50_000_000
MAX_OCCASIONS = 5_000
MAX_STATES = 250
MAX_COEFFICIENTS = 5_000
MAX_FORMULA_LENGTH = 10_000
MAX_FORMULA_DEPTH = 50
MAX_FORMULA_TERMS = 2_000
FEWEST_NODES = 5  # of a quadrature; fewer cannot find a posterior's mean and variance

_ALWAYS_FITS = 2**25  # bytes, too few to be worth asking the system about


def available_memory() -> float:
    """Bytes that this process may still allocate: the least of free memory, a container's limit and ``ulimit -v``."""
    bounds = [float("inf")]
    if sys.platform != "win32":
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        bounds.append(page * os.sysconf("SC_PHYS_PAGES"))
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            bounds.append(address_space - page * (_first_number("/proc/self/statm") or 0))
    if free := _first_number("/proc/meminfo", after="MemAvailable:"):
        bounds.append(1024 * free)
    if container := _first_number("/sys/fs/cgroup/memory.max"):
        bounds.append(container)
    return min(bounds)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more memory than is left."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (left := available_memory()):
        raise LimitError(
            f"{what} needs about {n_bytes / 1e9:.3g} GB of memory, and {max(left, 0) / 1e9:.3g} GB is free. {remedy}"
        )


def _first_number(path: str, after: str = "") -> int | None:
    try:
        text = Path(path).read_text()
        return int(text[text.index(after) + len(after) :].split()[0])
    except (OSError, ValueError, IndexError):
        return None
