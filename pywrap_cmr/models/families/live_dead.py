"""Burnham's (1993) joint model of live recaptures and dead recoveries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pywrap_cmr.data import CaptureData
from pywrap_cmr.models import declaration
from pywrap_cmr.models.counterpart import Counterpart
from pywrap_cmr.models.param import Fix
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.fates import Chance, Fate, Scene, State
from pywrap_cmr.models.stages.stage import Detect, Recover, Stage, Survive


@dataclass(frozen=True)
class Remain(Stage):
    """Stay in the study area, or emigrate for good."""

    def fate(self, state: State, scene: Scene) -> Fate:
        return Chance((), state, replace(state, name="emigrated")) if scene.observable(state) else state


class LiveDead(StagedModel):
    """Survive (`s`) or be found dead anywhere (`r`), stay in the study area (`f`), and be recaptured there (`p`).

    Parameters
    ----------
    recoveries_only
        Seber's model: `p` is fixed at 0 and `f` at 1. By default it is used where no animal is ever recaptured alive
        and neither `p` nor `f` is given.
    """

    states = {"present": {"stratum": None}, "emigrated": {"stratum": None}}
    stages = (Survive("s"), Recover("r"), Remain("f"))
    observation = Detect("p")
    meanings = {"s": "survival", "r": "recovery", "f": "fidelity", "p": "recapture"}
    in_mark = (
        Counterpart("Burnham", {"s": "S", "p": "p", "r": "r", "f": "F"}, {"recoveries_only": False}),
        Counterpart("Recovery", {"s": "S", "r": "r"}, {"recoveries_only": True}),
    )

    def __init__(self, data: CaptureData, *, recoveries_only: bool | None = None, **parameters: Any) -> None:
        if recoveries_only is None and isinstance(data, CaptureData):
            recoveries_only = not {"p", "f", "F"} & set(parameters) and bool((data.first == data.last).all())
        self.recoveries_only = recoveries_only
        super().__init__(data, **parameters)
        self.options["recoveries_only"] = recoveries_only

    def _adapt(self) -> None:
        self.events = {declaration.one_state("LiveDead", self.data): "present"}
        if self.recoveries_only:
            declaration.refuse_recaptures(self.data, "Give recoveries_only=False")

    def _fixed_cells(self, name: str) -> Iterable[Fix]:
        if self.recoveries_only and name in ("p", "f"):
            yield Fix.at({}, 1 if name == "f" else 0)
        if name == "f":
            # No live occasion follows the last interval, so fidelity over it has no effect.
            yield Fix.at({"occasion": self.data.n_occasions}, 1, hidden=True)

    def _family_concerns(self) -> Iterable[str]:
        is_meant = len(self.design.predictors["f"].kept) or self.parameters["f"].formula.variables
        if is_meant and (self.data.first == self.data.last).all():
            yield (
                "f is fidelity to the study area, and these data have no live recapture to estimate it from. It is not "
                "the recovery rate of Brownie's model, which is (1 - s) * r. Use Brownie; or give the formula to r, "
                "the chance that a dead animal is reported, and leave out f and p"
            )

    @classmethod
    def _planned(cls, marking: CaptureData, keywords: Mapping[str, Any]) -> Self:
        return cls(marking, **{"recoveries_only": False, **keywords})
