"""Histories of breeding success and dispersal (Schaub & von Hirschheydt 2009)."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.data.capture_data import CaptureData
from pywrap_cmr.data.covariates import merged_labels, numbers
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.reading import read_table
from pywrap_cmr.data.study import as_list, finite_number
from pywrap_cmr.data.table import as_table, factorized
from pywrap_cmr.data.tables.captures import animal_records
from pywrap_cmr.data.tables.occasions import Binning
from pywrap_cmr.data.tables.sorted_rows import sorted_captures
from pywrap_cmr.errors import DataError
from pywrap_cmr.spelling import checks_keywords, unknown_keyword

_OPTIONS = (
    "freq",
    "covariates",
    "groups",
    "intervals",
    "begin_time",
    "initial_age",
    "n_occasions",
    "detected",
    "lost",
    "unmarked",
    "blank",
)
_BINNING = ("occasions", "breaks", "date_format", "season_start")


@checks_keywords
def breeding_histories(
    captures: pd.DataFrame | str | os.PathLike[str],
    *,
    id: str = "id",
    time: str = "year",
    location: str = "location",
    fledglings: str = "fledglings",
    classes: Sequence[float] = (0, 6),
    broods: bool = False,
    **options: Any,
) -> CaptureData:
    """Build the histories of `BreedingDispersal` from one row per capture.

    Success class c is state 2c - 1 with the label 'same', and 2c with the label 'different'. An animal starts as
    'same', and its label flips each time that it is found at another location than at its capture before.

    Parameters
    ----------
    captures : DataFrame or path
    id : str
        The column of the animal.
    time : str
        The column of the year or date.
    location : str
        The column that says where it bred.
    fledglings : str
        The column that says how many young it fledged.
    classes : list of numbers
        The most fledglings in each class but the last. The default is the paper's: none, 1 to 6, and more.
    broods : bool
        Whether rows of one animal and occasion are its broods. If so their fledglings are added, and the location is
        the first brood's, as in the paper. If not, they are repeats and must agree.
    **options
        Those of `CaptureData` for one row per capture.

    Returns
    -------
    CaptureData
        With the states "1" to twice the number of classes, seen or not.
    """
    if unknown := set(options) - {*_OPTIONS, *_BINNING}:
        statement = f"breeding_histories() has no option {min(unknown)!r}. It takes {', '.join(_OPTIONS + _BINNING)}"
        raise unknown_keyword(statement, min(unknown), _OPTIONS + _BINNING)
    tops = np.array([finite_number(top, "classes") for top in as_list(classes, "classes")])
    if (np.diff(tops) <= 0).any():
        raise DataError("classes= must give the most fledglings of each class but the last, rising, as in [0, 6].")
    binning = Binning(*(options.pop(name, None) for name in _BINNING))
    states = [str(k + 1) for k in range(2 * len(tops) + 2)]
    settings = Options(id=id, states=states, **options)
    rows = sorted_captures(as_table(read_table(captures, [id, time], [id, location])), settings, time, binning)
    table, repeats = rows.table, rows.repeats()
    location, fledglings = table.require(location, "location"), table.require(fledglings, "fledglings")
    places, young = merged_labels(table.frame[location], table.origin), numbers(table.frame[fledglings])
    if (wrong := places.isna().to_numpy() | ~(np.isfinite(young) & (young >= 0))).any():
        raise DataError(
            f"{rows.animals(wrong)}: each capture needs a {location!r}, and {fledglings!r} of 0 or more. "
            "Fill it in, or remove the row."
        )
    place, season = factorized(places)[0], np.cumsum(~repeats) - 1
    if broods:
        place, young = place[~repeats][season], np.bincount(season, young)[season]
    elif (clash := repeats & ((place != np.roll(place, 1)) | (young != np.roll(young, 1)))).any():
        raise DataError(
            f"{rows.animals(clash)}: rows of one occasion differ in {location!r} or {fledglings!r}. "
            "Correct them, or give broods=True if each row is a brood."
        )
    moves = np.cumsum(place != np.roll(place, 1))
    different = (moves - moves[rows.starts()][rows.animal]) % 2
    symbol = 2 * np.searchsorted(tops, young) + 1 + different
    return CaptureData._of(animal_records(rows, symbol, ["0", *states], settings, [location, fledglings]))
