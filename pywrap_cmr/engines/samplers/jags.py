"""The `jags` sampler, through rjags. r_scripts/jags.R builds the data and assembles the text of staged.jags."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from joblib import cpu_count
from tqdm.auto import tqdm

from pywrap_cmr import rbridge
from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.r.problem import problem
from pywrap_cmr.engines.samplers.chains import Run, Settings
from pywrap_cmr.engines.samplers.density import Density
from pywrap_cmr.engines.samplers.distributions import Distribution
from pywrap_cmr.engines.samplers.priors import Priors
from pywrap_cmr.errors import EngineError, EngineWarning, LimitError, ModelError, warn
from pywrap_cmr.files import written_whole
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.rbridge.locations import script_folder

_ROUND = 25
"""Iterations in one call to R. Between calls the bar moves and Ctrl-C is heard."""

_LARGE_GRAPH = 200_000
_BYTES_PER_NODE = 1500.0
_WORTH_A_PROCESS = 2.0  # seconds for one chain; another R takes about half a second to start


def _table(parts: Sequence[Distribution]) -> dict[str, Any]:
    numbers = ("location", "scale", "df", "lower", "upper")
    table = {name: np.array([getattr(part, name) for part in parts], float) for name in numbers}
    return {"shape": np.array([part.shape for part in parts], object), **table}


def statement(model: StagedModel, priors: Priors, n_chains: int, seed: int) -> dict[str, Any]:
    """The arguments of `cmr_jags_model`."""
    density, rng = Density(model.design, priors), np.random.default_rng(seed)
    starts = [
        {**density.point(density.start(rng))._asdict(), "seed": int(rng.integers(1, 2**31 - 1))}
        for _ in range(n_chains)
    ]
    return {
        "problem": problem(model),
        "priors": _table([*priors.coefficients, *priors.spreads]),
        "centring": priors.centring,
        "starts": starts,
        "template": (script_folder() / "staged.jags").read_text(encoding="utf-8"),
    }


def run(model: StagedModel, priors: Priors, settings: Settings) -> Run:
    if settings.target_accept is not None:
        raise ModelError('target_accept belongs to NUTS; leave it out, or use engine="python"')
    if model.inclusion is not None:
        raise EngineError(
            f"jags cannot sample {type(model).__name__}, whose likelihood counts the animals that were never seen; use "
            'engine="python", with the bayes extra'
        )
    if separate := [name for name, variables in model.variables.items() if variables.has_separate_links]:
        raise EngineError(f'jags cannot sample a link for each move of {separate[0]}; use engine="python", or "mlogit"')
    rbridge.require("rjags")
    nodes = model.design.layout.forward.size + 4 * model.design.n_rows
    require_memory(_BYTES_PER_NODE * nodes, "JAGS's graph of the model", 'Use engine="python".')
    if nodes > _LARGE_GRAPH:
        warn(
            f"JAGS's graph of this model has some {nodes:,} nodes, so sampling may take an hour or more; "
            'engine="python" is far quicker on many distinct records',
            EngineWarning,
        )
    chains = _Chains(settings)
    stated = statement(model, priors, settings.chains, settings.seed)
    with nullcontext() if settings.jags_file is None else written_whole(settings.jags_file) as file:
        started = chains.call("cmr_jags_start", **stated, file=file and str(file))
    values = chains.run(started["stated"], _n_processes(settings.chains, _BYTES_PER_NODE * nodes))
    versions = {**rbridge.versions("rjags"), "JAGS": str(started["version"][0])}
    notices = tuple(dict.fromkeys(chains.notices))
    return Run(values, np.zeros(values.shape[:2], bool), versions, str(started["text"][0]), notices)


def _n_processes(n_chains: int, bytes_each: float) -> int:
    """One for each chain, as far as there are cores and memory."""
    for n in range(min(n_chains, cpu_count()), 1, -1):
        with suppress(LimitError):
            require_memory(n * bytes_each, "JAGS's graphs", "")
            return n
    return 1


class _Chains:
    """Runs the first chain in the bridge's R and, if that proves slow, shares the others with more processes."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.notices: list[str] = []

    def call(self, function: str, *args: Any, **kwargs: Any) -> Any:
        result = rbridge.call(function, *args, scratch=False, **kwargs)
        self.notices.extend(result.warnings)
        return result.value

    def run(self, stated: rbridge.RObject, n_processes: int) -> Floats:
        """(chain, draw, variable)."""
        settings, began = self._settings, time.perf_counter()
        length, numbers = settings.warmup + settings.draws * settings.thin, range(1, settings.chains + 1)
        kept: dict[int, list[Floats]] = {1: []}
        first = self._rounds(stated, 1, kept[1])
        done = next(first)
        n_lanes = n_processes if (time.perf_counter() - began) * length / done > _WORTH_A_PROCESS else 1
        here, *elsewhere = (numbers[lane::n_lanes] for lane in range(n_lanes))
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pywrap_cmr-", ignore_cleanup_errors=True))
            if elsewhere:
                self.call("cmr_jags_save", stated, folder)
            task = ("jags.R", "cmr_jags_apart", folder, settings.warmup, settings.draws, settings.thin)
            waits = [stack.enter_context(rbridge.running_apart(*task, *lane)) for lane in elsewhere]
            hidden = None if settings.progress else True
            bar = stack.enter_context(tqdm(total=length * len(here), initial=done, desc="JAGS", disable=hidden))
            for number in here:
                for n in first if number == 1 else self._rounds(stated, number, kept.setdefault(number, [])):
                    bar.update(n)
            for wait, lane in zip(waits, elsewhere, strict=True):
                self.notices += wait().splitlines()
                kept |= {own: [np.fromfile(Path(folder, str(own))).reshape(-1, settings.draws).T] for own in lane}
        return np.array([np.concatenate(kept[number]) for number in numbers])

    def _rounds(self, stated: rbridge.RObject, number: int, kept: list[Floats]) -> Iterator[int]:
        """Run a chain a few iterations at a time, yielding their number and adding any draws to `kept`."""
        settings, sampler = self._settings, self.call("cmr_jags_chain", stated, number)
        for done in range(0, settings.warmup, _ROUND):
            n = min(_ROUND, settings.warmup - done)
            self.call("cmr_jags_warm", sampler, n, done + n == settings.warmup)
            yield n
        for done in range(0, settings.draws, step := max(1, _ROUND // settings.thin)):
            n = min(step, settings.draws - done)
            kept.append(np.asarray(self.call("cmr_jags_draw", sampler, n, settings.thin), float)[0])
            yield n * settings.thin
