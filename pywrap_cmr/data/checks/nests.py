"""What was read of some nests, and what is worth a look in them."""

from typing import TYPE_CHECKING

import numpy as np

from pywrap_cmr.arrays import Bools
from pywrap_cmr.data.checks.values import far_in_time
from pywrap_cmr.data.nests import Nests, ages_when_found
from pywrap_cmr.data.table import Origin, counted, label_of

if TYPE_CHECKING:
    from pywrap_cmr.data.capture_data import CaptureData

_LONG_WAIT = 3  # times the usual wait before a failure is found
_SHORTEST_LONG_WAIT = 14  # days; few studies leave an active nest for longer
_LONG_LIFE = 1.5  # times the age, or the days followed, that 9 in 10 of the nests without a failure stay within
_FEWEST_TO_JUDGE = 10  # records


def overview_of_nests(data: "CaptureData", nests: Nests) -> dict[str, str]:
    n_failed, names = int(data.counts @ nests.failed), data.occasion_names
    overview = {
        "Nests": f"{data.n_animals:,}, in {counted(data.n_records, 'record')}; {n_failed:,} failed",
        "Days": f"{data.n_occasions:,}" + (f", from {names[0]} (day 1) to {names[-1]}" if names else ""),
        "Exposure": f"{counted(int(data.counts @ (nests.present - nests.found)), 'day')} known to be survived",
    }
    if n_failed:
        waits = (nests.checked - nests.present)[nests.failed]
        overview["Failures"] = f"found {_span(int(waits.min()), int(waits.max()))} after the last active visit"
    if not np.isnan(ages := ages_when_found(nests, data.covariates)).all():
        overview["Ages"] = f"{_span(np.nanmin(ages), np.nanmax(ages))} when found"
    return overview


def _span(least: float, most: float) -> str:
    return f"{least:g} to {most:g} days" if least < most else f"{most:g} day{'' if most == 1 else 's'}"


def check_nests(data: "CaptureData", nests: Nests, origin: Origin) -> None:
    def note(kind: str, rows: Bools, text: str) -> None:
        if rows.any():
            name = f"nest {label_of(data.covariates[id].iloc[rows.argmax()])!r}: " if (id := data.id_column) else ""
            origin.log.note(kind, origin.first(rows), name + text)

    ages, waits = ages_when_found(nests, data.covariates), nests.checked - nests.present
    note("nest seen once", nests.exposure == 0, "it was not checked after the day it was found, so it adds nothing.")
    note("negative age", ages < 0, "it is found at an age below 0. That is right only if ages start after laying.")
    note(
        "far day",
        far_in_time(nests.found.astype(float)),
        "it is found long before or after the others. Look for a slip.",
    )
    if nests.failed.any():
        usual = np.median(waits[nests.failed])
        text = (
            f"its failure is found long after its last active visit, where {usual:g} days are usual. Look for a slip."
        )
        note("long wait", waits > max(_LONG_WAIT * usual, _SHORTEST_LONG_WAIT), text)
    if (~nests.failed).sum() >= _FEWEST_TO_JUDGE:
        life = data.initial_age + nests.present - nests.found
        usual = np.quantile(life[~nests.failed], 0.9)
        text = (
            f"it is active for far longer than the {usual:.0f} days of most nests. It may be a slip, or two attempts."
        )
        note("long life", (life > _LONG_LIFE * usual) & (usual > 0), text)
    if nests.failed.all() or not nests.failed.any():
        fate = "every" if nests.failed.all() else "no"
        origin.log.note("one fate", origin.name, f"{fate} nest of {origin.name} failed. Check how fates are coded.")
    _check_days(data, nests, origin)


def _check_days(data: "CaptureData", nests: Nests, origin: Origin) -> None:
    n_days = data.n_occasions
    followed = np.cumsum(np.bincount(nests.found, minlength=n_days) - np.bincount(nests.checked, minlength=n_days))
    if len(empty := np.flatnonzero(followed[nests.found.min() : nests.checked.max()] == 0) + nests.found.min() + 1):
        origin.log.note(
            "days without nests",
            origin.name,
            f"no nest of {origin.name} is followed on {counted(len(empty), 'day')} within the season, from day "
            f"{empty[0]} to day {empty[-1]}. Survival then comes from the formula alone.",
        )
