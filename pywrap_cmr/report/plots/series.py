"""From a result to the table that a plot draws: its rows, its horizontal variable and its series."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.errors import ModelError
from pywrap_cmr.inference.comparison import Comparison
from pywrap_cmr.models.design.variables import CLOCKS, NEST_AGE, OF_SESSIONS, as_column, has_label
from pywrap_cmr.models.param import Fix, label
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.results.estimates import OK

MOST_SERIES = 36
_RESULTS = ("estimate", "se", "lcl", "ucl", "status", "note", "truth")
_ALONG = ("time", "Time", "session", "Session", "occasion", "NestAge", "age", "Age", "tsm", "Tsm", "cohort", "Cohort")
TIMES = (*(name for name in CLOCKS if name != "td"), *OF_SESSIONS, NEST_AGE)
SPAN = ("start", "end", "start_age", "end_age")
FEW_VALUES = 10  # a covariate with more is taken as continuous


def model_of(source: Any) -> StagedModel | None:
    """The capture model behind a fit, a posterior or a comparison."""
    if isinstance(source, pd.DataFrame):
        return None
    model = getattr(getattr(source, "best", source), "model", None)
    if not isinstance(model, StagedModel):
        raise ModelError(
            f"a {type(source).__name__} has no capture estimates to plot; give a fit, a comparison or a posterior, "
            "or a frame with a column `estimate`"
        )
    return model


def shown_names(model: StagedModel) -> list[str]:
    """What a report shows: the parameters and, before them, what a model of abundance derives from them."""
    derived = [] if model.inclusion is None else [name for name in model.derived_names if name != "survival"]
    derived = [name for name in derived if name not in model.parameters]
    return list(dict.fromkeys([*derived, *model.reported_names]))


def available_names(model: StagedModel) -> list[str]:
    """Those of `shown_names` that the model does not refuse, as it refuses N with random effects."""
    names = []
    for name in shown_names(model):
        with suppress(ModelError):
            if name not in model.parameters:
                model.quantity(name)
            names.append(name)
    return names


def kind_of_number(model: StagedModel | None, name: str) -> tuple[bool, bool]:
    """Whether a quantity is a probability, and whether it is a number of animals. A frame may hold probabilities."""
    if model is None or model.inclusion is None or name == "survival":
        return True, False
    quantity = model.quantity(name)
    return quantity.is_probability, quantity.floor is not None or name in ("abundance", "births", "gross_births")


def counts_within_sessions(model: StagedModel | None, name: str) -> bool:
    """Whether a parameter's `time` is the number of an occasion in its session."""
    if model is None or not model.structure.by_session:
        return False
    return any(model.variables[own].numbers_occasions for own in model.parameters if own == name) or name == "c"


def estimates_of(source: Any, name: str | None, **options: Any) -> pd.DataFrame:
    """A table of estimates, averaged over the models of a comparison."""
    if isinstance(source, pd.DataFrame):
        if options:
            raise ModelError(f"a frame is plotted as it is, and takes no option {next(iter(options))!r}")
        return completed(_with_labels_first(source))
    model = model_of(source)
    if name is None and model is not None:
        names = dict.fromkeys([*model.reported_names, *model.derived_names])
        raise ModelError(f"name the parameter to plot: one of {', '.join(names)}")
    tabulate: Any = source.average if isinstance(source, Comparison) else source.estimates
    return completed(tabulate(name, **options))


def _with_labels_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Where rows would be drawn on top of each other, a column of text after `estimate` may tell them apart."""
    if "estimate" not in frame or frame.empty:
        return frame
    variables = variables_of(frame)
    if not (frame.duplicated(variables).any() if variables else len(frame) > 1):
        return frame
    later = [name for name in frame.select_dtypes(exclude=["number"]) if name not in (*variables, *_RESULTS)]
    return frame[list(dict.fromkeys([*variables, *later, *frame]))]


def of_rows(source: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those options of `estimates` that say which rows there are. C-hat can change the order of an average's."""
    idle = ("alpha",) if isinstance(source, Comparison) else ("alpha", "c_hat")
    return {name: value for name, value in options.items() if name not in idle}


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """A table with the variables first, and every column that a plot reads."""
    if "estimate" not in table or table.empty:
        raise ModelError(f"a plot needs rows with a column `estimate`; this frame has {len(table)} of {list(table)}")
    if named := [name for name in table.index.names if name is not None and name not in table]:
        table = table.reset_index(level=named)
    elif not variables_of(table) and not pd.api.types.is_integer_dtype(table.index):
        table = table.rename_axis("quantity").reset_index()
    absent = {name: value for name, value in (("lcl", np.nan), ("ucl", np.nan), ("status", OK)) if name not in table}
    return table.assign(**absent).reset_index(drop=True)


def variables_of(table: pd.DataFrame) -> list[str]:
    """The columns that label the rows: those before `estimate`."""
    return [name for name in table.columns[: list(table).index("estimate")] if name not in _RESULTS]


def chosen(table: pd.DataFrame, where: Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows at which each named variable has that level, or one of those levels."""
    for name, levels in Fix.at(where or {}, 0).where.items():
        require_column(table, name, "where")
        keep = has_label(as_column(table[name].array), levels)
        if not keep.any():
            known = ", ".join(map(label, table[name].unique()[:20]))
            raise ModelError(f"no estimate has {name} = {', '.join(levels)}; its values are {known}")
        table = table[keep]
    return table


def without_fixed_span(table: pd.DataFrame, word: str) -> tuple[pd.DataFrame, str]:
    """A table of survival without the ends of its span that every row shares, and a note of them.

    The `word` goes before a time, as "day" does.
    """
    notes = []
    for start, end, noun in (("start_age", "end_age", "age"), ("start", "end", word)):
        if {start, end} <= set(variables_of(table)) and table[start].nunique() == table[end].nunique() == 1:
            notes.append(f"from {noun} {table[start].iloc[0]:g} to {table[end].iloc[0]:g}")
            table = table.drop(columns=[start, end])
    return table, ", ".join(notes)


def require_column(table: pd.DataFrame, name: str, option: str) -> None:
    if name not in table:
        raise ModelError(f"{option} names {name!r}, but the estimates are listed by {variables_of(table) or 'nothing'}")


def as_numbers(column: "pd.Series[Any]") -> "pd.Series[float] | None":
    """The column as numbers, if it holds numbers or is a factor of them."""
    values = pd.Series(np.asarray(column), column.index).infer_objects()
    return values.astype(float) if values.dtype.kind in "iuf" else None


def default_x(table: pd.DataFrame, classed: Collection[str] = ()) -> str | None:
    """A clock if one varies, else a number with many values, else a clock in a few classes, else the longest factor."""
    names = variables_of(table)
    varying = [name for name in names if table[name].nunique() > 1]
    clocks = [name for name in _ALONG if name in varying]
    numeric = [name for name in varying if table[name].dtype.kind in "iuf" and table[name].nunique() > 2]
    if running := [name for name in clocks if name not in classed]:
        return running[0]
    if numeric := [name for name in numeric if name not in classed]:
        return max(numeric, key=lambda name: table[name].nunique())
    if clocks:
        return clocks[0]
    return max(varying, key=lambda name: table[name].nunique()) if varying else next(iter(names), None)


def move_of(table: pd.DataFrame) -> list[str]:
    """The variables of an origin and its destination, such as `stratum` and `tostratum`; empty if there are none."""
    names = variables_of(table)
    return next(([name, f"to{name}"] for name in names if f"to{name}" in names), [])


def calendar_twin(x: str | None) -> str | None:
    """`Time` and `Cohort` count from 0, so a reader is better served by their factors, which hold the years."""
    return {"Time": "time", "Cohort": "cohort", "Session": "session"}.get(x or "")


def n_kinds(table: pd.DataFrame, names: Sequence[str]) -> int:
    """How many combinations of those variables occur."""
    return len(table[list(dict.fromkeys(names))].drop_duplicates()) if names else 1


def series_variables(table: pd.DataFrame, x: Sequence[str], group: Sequence[str]) -> list[str]:
    """The variables, `group` first and clocks last, that it takes beside `x` to tell the rows apart."""
    names = list(group)
    for name in sorted(variables_of(table), key=lambda name: (name in TIMES, calendar_twin(name) is not None)):
        if n_kinds(table, [*x, *names, name]) > n_kinds(table, [*x, *names]):
            names.append(name)
    return names


def split(table: pd.DataFrame, names: Sequence[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    """The rows of each combination of levels, in their order. A missing level is None."""
    if not names:
        return {(): table}
    groups = table.groupby(list(names), observed=True, dropna=False)
    return {tuple(None if pd.isna(level) is True else level for level in levels): rows for levels, rows in groups}


def continuous_covariates(model: StagedModel, table: pd.DataFrame) -> list[str]:
    """The individual covariates that have many values in a table."""
    measured = model.data.individual_covariates
    return [name for name in variables_of(table) if name in measured and table[name].nunique() > FEW_VALUES]


def survival_at_means(source: Any, **options: Any) -> tuple[pd.DataFrame, str]:
    """Survival over a span, with continuous individual covariates at their means, and a note of those."""
    table = estimates_of(source, "survival", **options)
    span = {name: table[name].iloc[0] for name in SPAN if name in table}
    options.pop("by", None)
    at_means, note = along_covariates(source, "survival", table.drop(columns=list(span)), None, {}, **options)
    return (at_means, note) if note else (table, "")


def along_covariates(
    source: Any, name: str, table: pd.DataFrame, x: str | None, held: Mapping[str, float], **options: Any
) -> tuple[Any, str]:
    """Predictions over the range of `x`, with other continuous individual covariates at their means, and a note.

    The variables in `held` are set to those values.
    """
    model = model_of(source)
    if model is None or name not in (*shown_names(model), "survival"):
        return table, ""
    data, names = model.data, variables_of(table)
    continuous = continuous_covariates(model, table)
    if not continuous and not held:
        return table, ""
    follows_from_start = ["end"] if name == "survival" else []
    rest = [v for v in names if v not in (*continuous, *held, *follows_from_start)]
    grid = table[rest].drop_duplicates().sort_values(rest) if rest else pd.DataFrame(index=[0])
    if x is not None and x in continuous:
        grid = grid.merge(pd.DataFrame({x: np.linspace(table[x].min(), table[x].max(), 100)}), how="cross")
    known = data.covariates[continuous].notna()
    means = {
        v: float(np.average(data.covariates[v][known[v]], weights=data.counts[known[v]])) for v in continuous if v != x
    }
    notes = [f"{v} at its mean, {mean:.4g}" for v, mean in means.items()]
    predict = source.average if isinstance(source, Comparison) else source.predict
    return completed(predict(name, grid.assign(**means, **held), **options)), "; ".join(notes)
