"""Values that are missing because an animal was never met again, as a chick's sex often is."""

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools
from pywrap_cmr.data.records import Records

_FEWEST_EXPECTED = 5  # animals seen again, among those without a value; with fewer, a shortfall may be chance
_SHORTFALL = 0.5  # of that number


def bias_of_leaving_out(records: Records, column: str) -> str | None:
    """Why the animals with no value in a column must stay in the data; None if they fare much as the others do."""
    histories, counts = records.histories, np.abs(records.freq)
    if histories.layout != "live" or column not in records.covariates:
        return None
    is_missing = records.covariates[column].isna().to_numpy()
    first, last = histories.first()[histories.index], histories.last()[histories.index]
    had_a_chance = np.where(first < histories.codes.shape[1] - 1, counts, 0)
    n_missing, n_known = had_a_chance[is_missing].sum(), had_a_chance[~is_missing].sum()
    is_seen_again = last > first
    n_again = counts[is_missing & is_seen_again].sum()
    expected = n_missing * counts[~is_missing & is_seen_again].sum() / max(n_known, 1)
    if expected < _FEWEST_EXPECTED or n_again >= _SHORTFALL * expected:
        return None
    message = (
        f"Of the {counts[is_missing].sum():,} animals with no {column!r}, {n_again:,} were seen again, where the "
        f"others would suggest {expected:,.0f}. If it is learnt on recapture, leaving them out makes survival too high"
    )
    if pd.api.types.is_numeric_dtype(records.covariates[column]):
        return message
    return f"{message}. Share them among its levels with cmr.allocate_unknown(data, {column!r})"


def bias_of_subset(records: Records, is_kept: Bools) -> str | None:
    """That reason, if a subset leaves out just the animals that lack some column."""
    lacking = (name for name, values in records.covariates.items() if np.array_equal(values.notna(), is_kept))
    return next(filter(None, (bias_of_leaving_out(records, str(name)) for name in lacking)), None)
