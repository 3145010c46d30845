"""Dispersal as two decisions: to leave, and where to settle."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Numbers
from pywrap_cmr.models import declaration
from pywrap_cmr.models.quantities import Quantity, combined, grid, rates
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages import Detect, Leave, Settle, Survive


class Dispersal(StagedModel):
    """Survive (`s`), decide whether to leave (`pi`), then choose where to settle (`mu`) (Grosbois & Tavecchia 2003).

    ``mu="~ 1"`` is the island model. ``estimates("psi")`` gives the movement probabilities that `pi` and `mu` imply.
    """

    stages = (Survive("s"), Leave("pi"), Settle("mu"))
    observation = Detect("p")
    derived = ("psi", "survival")

    def _adapt(self) -> None:
        declaration.several_states("Dispersal", self.data, self.states)

    def _psi(self, by: Sequence[str]) -> Quantity:
        moves = grid(self.design.layout, "mu", ["stratum", *self.variables["pi"].identifying, *by])
        own = [name for name in moves.columns if name in self.variables["mu"].parameter.destination_labels]
        origins = moves.drop(columns=[*own, *self.variables["mu"].joined], errors="ignore").drop_duplicates()
        leave = rates(self.design, "pi", pd.concat([moves[list(origins)], origins]))
        settle = rates(self.design, "mu", moves)
        labels = pd.concat([moves, origins.assign(tostratum=origins["stratum"])], ignore_index=True)
        labels = labels[["stratum", "tostratum", *origins.columns.drop("stratum")]]
        site = {state.name: i for i, state in enumerate(self.structure.living)}
        order = np.lexsort([labels["tostratum"].map(site), labels["stratum"].map(site)])

        def function(beta: Numbers) -> Numbers:
            pi = leave.function(beta)
            return np.concatenate([pi[: len(moves)] * settle.function(beta), 1 - pi[len(moves) :]])[order]

        undetermined = leave.undetermined | np.pad(settle.undetermined, (0, len(origins)))
        return combined(labels.iloc[order], function, undetermined[order])
