"""One parameter's variables, fixed cells and formula, stated on the design data of marked or RMark."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pywrap_cmr.arrays import LABEL_DECIMALS
from pywrap_cmr.data import CaptureData
from pywrap_cmr.data.nests import COLUMNS as NEST_COLUMNS
from pywrap_cmr.engines.r.marked import SOUGHT_BY_PREFIX
from pywrap_cmr.exchange.scripts.folder import Folder, as_factor, r_class
from pywrap_cmr.exchange.scripts.r_text import Names, Predictor, is_plain, literal, predictors, right_side, vector
from pywrap_cmr.formula.language.syntax import Call, Name, Node, deparse, renamed, variables_of
from pywrap_cmr.formula.language.syntax import vector as vector_node
from pywrap_cmr.models.design.variables import CLOCKS, FACTORS, Variables, unique
from pywrap_cmr.models.param import Fix
from pywrap_cmr.models.staged import StagedModel

PROTECTED = ("time", "Time", "cohort", "Cohort", "stratum", "tostratum")
"""Columns that the packages read themselves, so that ours may not take their place."""

TAKEN = (
    *CLOCKS,
    *PROTECTED,
    *("ch", "freq", "Freq", "id", "occ", "group", "fix", "order", "seq", "initial.age", "time.interval", "begin.time"),
    *("par.index", "model.index", "occ.cohort", "occid", "times", "sites", "strata", "destination", "x"),
)

FILLED = """# Cells that play no part in the likelihood still need a value.
filled <- function(values) replace(values, !is.finite(values), values[is.finite(values)][1])"""
_EXACT_FRACTION = 1 / 64  # its multiples add up exactly in binary, and print in six decimals
_LARGEST_PLAIN = 99_999  # R writes 100,000 as 1e+05


def column_names(data: CaptureData, also_taken: Iterable[str] = ()) -> tuple[dict[str, str], Names]:
    """R's name for each column of the data, which is the same in every script, and the names that are then taken."""
    names = Names([*TAKEN, *also_taken], SOUGHT_BY_PREFIX)
    return {column: names.add(column) for column in data.covariates.columns}, names


def read_histories(data: CaptureData, folder: Folder) -> list[str]:
    """Write data.csv, and give the lines that read it as `histories`."""
    own = ("ch", "freq") if data.nests is None else (*NEST_COLUMNS, "freq")
    names = {**{name: name for name in own}, **column_names(data)[0]}
    frame = data.frame
    if data.initial_age.any():
        key = Names(map(str, names)).add("initial.age")
        frame[key], names[key] = data.initial_age, "initial.age"
    return folder.add_table("data.csv", "histories", frame, names)


def has_exact_times(data: CaptureData) -> bool:
    """Whether sums of the times and ages have no rounding error, so that R labels them as we do."""
    values = np.concatenate([data.times, data.intervals, data.initial_age])
    return bool((values % _EXACT_FRACTION == 0).all() and np.abs(values).max() < _LARGEST_PLAIN and data.times[0] >= 0)


def stated_rules(own: Variables) -> list[Fix]:
    """The rules that a script must state. A hidden one covers cells that the other program lacks, or fixes itself."""
    return [rule for rule in own.rules if not rule.hidden]


def variables_in_use(model: StagedModel, name: str, prepared: Container[int] = ()) -> tuple[str, ...]:
    """What a parameter needs in its design data, once the predictors at the `prepared` positions are provided for."""
    own, spec = model.variables[name], model.design.predictors[name].spec
    used = variables_of(*(part.expression for part in predictors(spec) if part.position not in prepared))
    join_keys = own.join_keys if set(own.joined) & set(used) else ()
    return unique(used, join_keys, (key for rule in stated_rules(own) for key in rule.where))


@dataclass
class DesignData:
    """Lines that add to the R data frame `frame` what the parameter `name` needs.

    `recipes` are R expressions for the variables that the frame lacks, or has under another meaning. `levels` are
    those of the factors that it has. `prepared` predictors, by position, are in the data already.
    `protected` are the frame's own columns, which are never changed.
    """

    model: StagedModel
    name: str
    frame: str
    columns: Mapping[str, str]
    names: Names
    recipes: Mapping[str, str]
    levels: Mapping[str, tuple[str, ...]]
    prepared: Mapping[int, Node] = field(default_factory=dict)
    protected: tuple[str, ...] = PROTECTED
    lines: list[str] = field(default_factory=list)

    @property
    def variables(self) -> Variables:
        return self.model.variables[self.name]

    def state(self, folder: Folder) -> str:
        """Add the lines, and return the formula."""
        own, spec = self.variables, self.model.design.predictors[self.name].spec
        parts = [part for part in predictors(spec) if part.position not in self.prepared]
        needed = variables_in_use(self.model, self.name, self.prepared)
        joined = [name for name in own.joined if name in needed]
        self.names = Names(self.names.taken, self.names.prefixes)
        r_names = {name: self._r_name(name) for name in needed}
        for name, r_name in r_names.items():
            if name in self.recipes and name not in joined:
                self._assign(r_name, self.recipes[name])
        if joined:
            self._join(folder, joined, r_names)
        self._fix(stated_rules(own), r_names)
        # Bare variables come last, since they are changed in place.
        parts.sort(key=lambda part: part.variable is not None)
        nodes = {part.position: self._predictor(part, r_names) for part in parts}
        return "~ " + right_side(spec, {**self.prepared, **nodes})

    def _r_name(self, name: str) -> str:
        if self.variables.is_column(name):
            return self.columns[name]
        if name in self.protected:
            return self.names.add(f"real.{name}") if name in self.recipes else name
        return name if name in CLOCKS else self.names.add(name)

    def _assign(self, column: str, expression: str) -> None:
        self.lines.append(f"{self.frame}${column} <- with({self.frame}, {expression})")

    def _join(self, folder: Folder, joined: list[str], r_names: Mapping[str, str]) -> None:
        table, keys = self.variables.labelled_covariates, self.variables.join_keys
        names = {name: r_names[name] for name in (*keys, *joined)}
        self.lines += folder.add_table("covariates.csv", "covariates", table, names)
        sides = [[self._as_label(key, f"{frame}${names[key]}") for key in keys] for frame in (self.frame, "covariates")]
        wanted, offered = (side[0] if len(keys) == 1 else f'paste({", ".join(side)}, sep = "\\r")' for side in sides)
        for name in joined:
            self.lines += as_factor(f"covariates${names[name]}", table[name])
            self.lines.append(f"{self.frame}${names[name]} <- covariates${names[name]}[match({wanted}, {offered})]")

    def _fix(self, rules: list[Fix], r_names: Mapping[str, str]) -> None:
        """The last rule comes first, and none replaces a value. So cells that are fixed already stay as they are."""
        if rules:
            self.lines.append(f"if (is.null({self.frame}$fix)) {self.frame}$fix <- NA")
        not_freed: list[str] = []
        for rule in reversed(rules):
            tests = [
                f"{self._as_label(key, r_names[key])} %in% {self._listed(key, own)}" for key, own in rule.where.items()
            ]
            if rule.frees:
                not_freed.append(f"!({' & '.join(tests) or 'TRUE'})")
            else:
                covered = " & ".join(["is.na(fix)", *tests, *not_freed])
                self._assign("fix", f"replace(fix, {covered}, {literal(rule.value)})")

    def _as_label(self, name: str, expression: str) -> str:
        """A length of time keeps all its digits in a formula, and is rounded to be matched."""
        is_length = name in FACTORS.values() and name in self.variables.inexact
        return f"round({expression}, {LABEL_DECIMALS})" if is_length else expression

    def _listed(self, name: str, labels: tuple[str, ...]) -> str:
        own = self.variables
        if name in own.clocks or (own.is_column(name) and r_class(own.data.covariates[name]) == "numeric"):
            try:
                return vector([float(item) for item in labels])
            except ValueError:
                pass
        return vector(labels)

    def _predictor(self, part: Predictor, r_names: Mapping[str, str]) -> Node:
        """A column for each predictor: the packages deparse formulas, and evaluate them on cells that we leave out."""
        name, expression = part.variable, renamed(part.expression, r_names)
        if name is not None and name not in self.variables.joined:
            has_levels = name not in self.recipes and self.levels.get(name) == part.levels and not part.ordered
            has_levels = has_levels and len(part.levels or ()) > 1
            if part.levels is None or (has_levels and is_plain(part.levels)):
                return Name(r_names[name])
        if isinstance(expression, Call) and part.levels is not None and not is_plain(part.levels):
            numbers = vector_node(range(1, max(2, len(part.levels)) + 1))
            expression = Call("factor", (*expression.arguments, numbers), (*expression.names, "labels"))
        in_place = name is not None and r_names[name] not in self.protected
        column = r_names[name] if name is not None and in_place else self.names.add(part.label)
        self._assign(column, f"filled({deparse(expression, exact=True)})")
        return Name(column)


def with_filled(lines: list[str]) -> list[str]:
    """The lines, after the definition of `filled` if they use it."""
    return [FILLED, *lines] if any("filled(" in line for line in lines) else lines
