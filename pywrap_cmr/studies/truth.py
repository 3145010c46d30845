"""What a simulation knows, and real data do not."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from pywrap_cmr.models.param import label


@dataclass(frozen=True)
class Truth:
    """A simulation's assumptions in words, and by name its true values: frames of variables, then `estimate`."""

    assumptions: str = ""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def beside(self, name: str, estimates: pd.DataFrame) -> pd.DataFrame:
        """The estimates with a column `truth` after `estimate`, where the truth is known.

        Where the estimates pool cells whose true values differ, it is their plain mean.
        """
        if name not in self.tables:
            return estimates
        known = self.tables[name]
        keys = [key for key in known.columns.drop("estimate") if key in estimates]

        def cell(table: pd.DataFrame) -> list[str]:
            return ["|".join(map(label, row)) for row in table[keys].to_numpy(object)]

        values = known["estimate"].groupby(pd.Index(cell(known))).mean().reindex(cell(estimates))
        table = estimates.copy()
        table.insert(list(table).index("estimate") + 1, "truth", values.to_numpy())
        return table


UNKNOWN = Truth()
