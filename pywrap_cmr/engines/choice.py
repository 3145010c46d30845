"""Choosing an engine."""

from dataclasses import replace
from functools import cache
from typing import Any

from pywrap_cmr.engines.python import engine as numpy_engine
from pywrap_cmr.engines.r import engine as r_engine
from pywrap_cmr.engines.r import marked, tmb
from pywrap_cmr.engines.solution import Solution
from pywrap_cmr.errors import CMRError, EngineError, EngineWarning, LimitError, ModelWarning, warn
from pywrap_cmr.models.staged import StagedModel

ENGINES = ("marked", "tmb", "python")


def obstacle(model: StagedModel, engine: str) -> CMRError | None:
    """Why an engine cannot fit this model here, if it cannot."""
    if engine not in ENGINES:
        return EngineError(f"there is no engine {engine!r}; choose from auto, {', '.join(ENGINES)}")
    try:
        if engine == "marked":
            marked.check(model)
            marked.require(model)
        elif engine == "tmb":
            tmb.check(model)
            tmb.library()
    except (EngineError, LimitError) as error:
        return error
    return None


def resolve(model: StagedModel, engine: str) -> str:
    """The engine that will run. A named one that cannot is an error, and `auto` without R gives a notice."""
    if engine != "auto":
        if error := obstacle(model, engine):
            raise error
        return engine
    if marked.suits(model) and not obstacle(model, "marked"):
        return "marked"
    if error := obstacle(model, "tmb"):
        _notice(str(error))
    return "python" if error else "tmb"


@cache
def _notice(reason: str) -> None:
    warn(f"fitting with the python engine, unchecked by R. {reason}", EngineWarning)


def solve(
    model: StagedModel, engine: str, warm_start: bool, starts: Any, seed: int | None, *, thorough: bool = True
) -> Solution:
    """Fit on an engine.

    Unless `thorough`, a cold R fit gets no search for a better optimum.
    """
    design = model.design
    engine = resolve(model, engine)
    if engine == "python":
        solution = numpy_engine.solve(model, starts, seed)
    else:
        run = marked.run if engine == "marked" else tmb.run
        solution = r_engine.solve(model, engine, run, warm_start, starts, seed, thorough)
    doubts = [(ModelWarning.__name__, text) for text in model.doubts(solution.params[: design.n_coefficients])]
    return with_concerns(replace(solution, warnings=(*solution.warnings, *doubts)), model)


def with_concerns(solution: Solution, model: StagedModel) -> Solution:
    """The solution with the model's own warnings first, each once."""
    concerns = [(ModelWarning.__name__, text) for text in model.concerns]
    return replace(solution, warnings=tuple(dict.fromkeys([*concerns, *solution.warnings])))
