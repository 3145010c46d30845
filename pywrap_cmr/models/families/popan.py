"""The Jolly-Seber model, as Schwarz & Arnason (1996) state it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models import declaration
from pywrap_cmr.models.counterpart import Counterpart
from pywrap_cmr.models.param import Param
from pywrap_cmr.models.quantities import abundance
from pywrap_cmr.models.quantities.quantity import Quantity
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.population import Enter, OneOfN
from pywrap_cmr.models.stages.stage import Detect, Survive


class POPAN(StagedModel):
    """Of `N` animals in all, a share `pent` enters at each occasion. They survive (`phi`) and are caught (`p`).

    The formula of `N` is that of `f0`, the number never seen, as in MARK: ``N="~ 1"`` gives the groups one `f0`, and
    not one N. `pent` takes `time` at the occasion of entry, and its table includes the share present at the start.

    ``estimates("abundance")`` is the number present at each occasion, ``"births"`` the newcomers since the occasion
    before, and ``"gross_births"`` those too that came and went in between. Each takes ``total=True``, as ``"N"`` does.
    """

    stages = (Survive("phi"), Enter("pent"))
    observation = Detect("p")
    inclusion = OneOfN("f0")
    derived = ("abundance", "births", "gross_births", "survival")
    headline = ("abundance",)
    spellings = {"N": "f0"}
    meanings = {"phi": "apparent survival", "pent": "entry", "p": "capture", "f0": "number never seen"}
    in_mark = (Counterpart("POPAN", {"phi": "Phi", "p": "p", "pent": "pent", "f0": "N"}),)
    in_marked = (Counterpart("JS", {"phi": "Phi", "p": "p", "pent": "pent", "f0": "N"}),)

    def __init__(self, data: CaptureData, **parameters: Any) -> None:
        _refuse_fixed_n(parameters)
        super().__init__(data, **parameters)

    def replace(self, data: CaptureData | None = None, **parameters: str | Param | None) -> "POPAN":
        _refuse_fixed_n(parameters)
        return super().replace(data, **parameters)

    def _adapt(self) -> None:
        self.states = {declaration.one_state("POPAN", self.data): {"stratum": None}}

    def _abundance(self, by: Sequence[str], total: bool = False, newdata: pd.DataFrame | None = None) -> Quantity:
        return self._over_time("abundance", by, total, newdata)

    def _births(self, by: Sequence[str], total: bool = False, newdata: pd.DataFrame | None = None) -> Quantity:
        return self._over_time("births", by, total, newdata)

    def _gross_births(self, by: Sequence[str], total: bool = False, newdata: pd.DataFrame | None = None) -> Quantity:
        return self._over_time("gross_births", by, total, newdata)

    def _over_time(self, name: str, by: Sequence[str], total: bool, newdata: pd.DataFrame | None) -> Quantity:
        if newdata is None:
            return abundance.over_time(self.design, name, by, total=total)
        listed = abundance.groups_in(self.design, name, newdata)
        return abundance.at_rows(name, abundance.over_time(self.design, name, listed, total=True), newdata)


def _refuse_fixed_n(parameters: dict[str, Any]) -> None:
    if any(name.lower() == "n" and isinstance(param, Param) and param.fix for name, param in parameters.items()):
        raise ModelError(
            "fix= of N could mean N or the number never seen; write f0=Param(fix=...), which is N less those caught"
        )
