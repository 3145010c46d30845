"""A planned study: data in which each animal is marked and never met again, for a simulation to carry on."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import DataError
from pywrap_cmr.models.design.variables import describe
from pywrap_cmr.models.param import label


def release_table(releases: Any, n_occasions: int | None) -> tuple[pd.DataFrame, int]:
    """The releases as a frame of `occasion`, `n`, perhaps `state`, and covariates; and the number of occasions."""
    if n_occasions is not None and not isinstance(n_occasions, Integral):
        raise DataError(f"n_occasions= must be a whole number, not {n_occasions!r}")
    if isinstance(releases, Mapping) and not {"occasion", "n"} <= set(releases):
        parts = [_by_occasion(own, n_occasions).assign(state=state) for state, own in releases.items()]
        releases = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    table = _as_table(releases) if isinstance(releases, pd.DataFrame | Mapping) else None
    table = _by_occasion(releases, n_occasions) if table is None else table
    if not {"occasion", "n"} <= set(table) or not len(table):
        raise DataError("a frame of releases needs the columns occasion (from 1) and n, and at least one row")
    occasion, n = (pd.to_numeric(table[name], errors="coerce").astype(float) for name in ("occasion", "n"))
    last = occasion.max() if n_occasions is None else n_occasions
    if not (valid := occasion.between(1, last) & (occasion % 1 == 0) & (n >= 0) & (n % 1 == 0)).all():
        place = describe(table, int(np.argmin(valid)))
        raise DataError(f"releases must be whole numbers at occasions 1 to {last:g}, unlike {place}")
    if not n.any():
        raise DataError("the releases are all 0; mark some animals")
    return table.assign(occasion=occasion.astype(int), n=n.astype(int)), int(last)


def population_table(population: Any, n_occasions: int | None, options: Mapping[str, Any]) -> tuple[pd.DataFrame, int]:
    """A population as a table of releases, each at the first occasion on which it could be seen."""
    intervals = np.asarray(listed if isinstance(listed := options.get("intervals"), Iterable) else (), float)
    if n_occasions is None and not len(intervals):
        raise DataError("a model of abundance takes the population's size, so give the study's length as n_occasions=")
    starts = np.flatnonzero(np.append(1, intervals)) if (intervals == 0).any() else np.zeros(1, int)
    if isinstance(population, pd.DataFrame | Mapping):
        table = _as_table(population).copy()
    else:
        sizes = np.atleast_1d(population)
        table = pd.DataFrame({"n": sizes, "session": np.arange(len(sizes)) + 1})
    session = table.pop("session") if "session" in table else pd.Series(1, table.index)
    if "n" not in table or "occasion" in table or not session.isin(range(1, len(starts) + 1)).all():
        by_session = f"; or the newcomers in each of the {len(starts)} sessions" if len(starts) > 1 else ""
        raise DataError(
            f"a model of abundance takes the population and not its releases: a number, or a frame with a column n and "
            f"any covariates{by_session}"
        )
    return table.assign(occasion=starts[session.to_numpy(int) - 1] + 1), n_occasions or len(intervals) + 1


def _as_table(columns: pd.DataFrame | Mapping[Any, Any]) -> pd.DataFrame:
    """A frame from a dict of columns, or of single values for one row."""
    if isinstance(columns, pd.DataFrame):
        return columns
    try:
        return pd.DataFrame(columns, index=[0] if all(np.ndim(values) == 0 for values in columns.values()) else None)
    except (TypeError, ValueError) as error:
        raise DataError(f"the animals of a planned study must be a dict of columns of one length: {error}") from None


def _by_occasion(numbers: Any, n_occasions: int | None) -> pd.DataFrame:
    if np.ndim(numbers) == 0 and n_occasions is not None:
        numbers = [numbers] * n_occasions
    if np.ndim(numbers) != 1:
        raise DataError(
            f"releases must list the number marked at each occasion, as in [100, 100, 0], not {numbers!r}; one number "
            "needs n_occasions="
        )
    return pd.DataFrame({"occasion": np.arange(len(numbers)) + 1, "n": list(numbers)})


def marking_only(table: pd.DataFrame, n_occasions: int, live_dead: bool, options: Mapping[str, Any]) -> CaptureData:
    """The histories of a table of releases, which has a `state` for each row."""
    if n_occasions < 2 and not live_dead:
        raise DataError("a study needs at least two occasions: list the releases at each, or give n_occasions=")
    state, width = table["state"].map(label), 2 if live_dead else 1
    names = list(state.unique())
    symbols = np.full((len(table), n_occasions * width), "0", object)
    symbols[np.arange(len(symbols)), (table["occasion"].to_numpy() - 1) * width] = state
    separator = "," if any(len(name) > 1 for name in names) else ""
    frame = table.drop(columns=["occasion", "n", "state"])
    frame = frame.assign(ch=[separator.join(row) for row in symbols], freq=table["n"])[table["n"].to_numpy() > 0]
    return CaptureData(frame, **{"layout": "live-dead" if live_dead else "live", "states": names, **options})
