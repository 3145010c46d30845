"""The data frame in an .rds or .RData file."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import tzlocal

from pywrap_cmr.data.formats.r.values import (
    PLAIN_KINDS,
    classes,
    column,
    column_names,
    entries,
    names,
    numbers,
    part,
    texts,
)
from pywrap_cmr.data.formats.sheet import Headings, chosen_table
from pywrap_cmr.data.table import Origin, Table, listed
from pywrap_cmr.errors import CMRError, DataError
from pywrap_cmr.r_format.serialized import DAMAGE, RValue, read_objects
from pywrap_cmr.r_format.streams import NA_INTEGER


def read_r_frame(content: bytes, origin: Origin, headings: Headings, name: str | None) -> Table:
    """Factors keep the order of their levels. `name` chooses among several frames."""
    try:
        frames = _frames(read_objects(content, origin.name))
        if not frames:
            raise DataError(f"{origin.name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
        named = [key for key, frame in frames.items() if headings.found_in(names(frame))]
        chosen = frames[chosen_table(list(frames), named or list(frames), name, "name", origin)]
        _warn_of_repeats(names(chosen), origin)
        return Table(pd.DataFrame(dict(_columns(chosen))), replace(origin, unit="row"))
    except CMRError:
        raise
    except DAMAGE as error:
        raise DataError(
            f"{origin.name} is not a readable .rds or .RData file ({error}). In R, save the data frame with saveRDS()."
        ) from error


def _frames(objects: dict[str, Any]) -> dict[str, RValue]:
    """Those of a workspace; or the one object of an .rds file, which may be a named list of them."""
    if "" in objects and "data.frame" not in classes(objects[""]):
        objects = entries(objects[""])
    return {name: value for name, value in objects.items() if "data.frame" in classes(value)}


def _warn_of_repeats(headings: list[str], origin: Origin) -> None:
    if repeated := sorted({heading for heading in headings if headings.count(heading) > 1}):
        text = f"{origin.name} has more than one column called {listed(repeated)}, and the last is read. Rename them."
        origin.log.warn("repeated heading", origin.name, text)


def _columns(frame: RValue) -> Iterator[tuple[str, Any]]:
    """A column that is itself a matrix or a frame is taken apart: y.1, y.2, ..., as R prints it."""
    for name, value in entries(frame).items():
        if "data.frame" in classes(value):
            yield from ((f"{name}.{inner}", values) for inner, values in _columns(value))
        elif (shape := value.attributes.get("dim")) is None or shape.value[1:].prod() == 1:  # as scale() leaves
            yield name, _vector(value)
        else:
            values, n_rows = _vector(value), int(shape.value[0])
            labels = column_names(value) or [str(k + 1) for k in range(shape.value[1:].prod())]
            yield from ((f"{name}.{label}", values[k * n_rows : (k + 1) * n_rows]) for k, label in enumerate(labels))


def _vector(value: RValue) -> Any:
    kinds = classes(value)
    if "Date" in kinds:
        return pd.to_datetime(numbers(value), unit="D")
    if "POSIXct" in kinds:
        return _local_times(numbers(value), "".join(texts(value.attributes.get("tzone"))[:1]))
    if "POSIXlt" in kinds:
        return _calendar_times(value)
    if "integer64" in kinds:
        return _long_integers(value.value)
    if value.kind == "character":
        return pd.array(value.value, "string")
    if value.kind == "logical" and (is_missing := value.value == NA_INTEGER).any():
        return pd.arrays.BooleanArray(value.value != 0, is_missing)
    if value.kind == "list":  # an error later, and only if the column is kept
        return pd.Series([[item] for item in value.value], dtype=object).array
    return column(value) if value.kind in PLAIN_KINDS else value.value


def _long_integers(doubles: Any) -> Any:
    """The package bit64, with which data.table reads long tag numbers, keeps an integer in the bytes of a double."""
    if np.isnan(doubles).any():  # the bytes of a negative integer spell a NaN, and the stream makes all NaNs alike
        raise ValueError("a column of the class integer64 has a negative number; convert it with as.numeric()")
    integers = doubles.view(np.int64)
    is_missing = integers == np.iinfo(np.int64).min
    return pd.arrays.IntegerArray(integers, is_missing) if is_missing.any() else integers


def _local_times(seconds: Any, zone: str) -> Any:
    if not zone:  # R shows these in the computer's own zone
        try:
            return np.array([None if np.isnan(s) else datetime.datetime.fromtimestamp(s) for s in seconds], "M8[us]")
        except OSError:  # Windows has no local time before 1970, so its zone is looked up by name, as R does there.
            zone = tzlocal.get_localzone_name()
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)


def _calendar_times(value: RValue) -> Any:
    """What strptime() leaves: a list of the fields of each time, with years from 1900 and months from 0."""
    field = {name: numbers(part(value, name)) for name in ("year", "mon", "mday", "hour", "min", "sec")}
    days = pd.DataFrame({"year": field["year"] + 1900, "month": field["mon"] + 1, "day": field["mday"]})
    seconds = 3600 * field["hour"] + 60 * field["min"] + field["sec"]
    return (pd.to_datetime(days) + pd.to_timedelta(seconds, unit="s")).array
