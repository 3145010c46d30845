"""Numbers of animals: N from the census and, in an open population, its course over the occasions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pywrap_cmr.arrays import Bools, Floats, Ints, Numbers, distinct, matrix_product
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.variables import as_column, describe, matching_rows, plain_times, unique
from pywrap_cmr.models.links import link_named
from pywrap_cmr.models.quantities.quantity import Quantity, rates
from pywrap_cmr.models.stages.population import Replenish
from pywrap_cmr.models.stages.structure import Structure

RARELY_CAUGHT = 0.05
"""Animals with less chance than this of being caught are almost never caught twice, which leaves that chance open."""

_MATERIAL_SHARE = 0.1  # of N
_ENOUGH_RECAPTURES = 5  # among rarely caught animals; in a huge study there are more, and their chance is then known
_NO_DEATHS = 1e-7  # where log(survival) / (survival - 1) is all rounding error, and its limit serves
_COUNT = link_named("log", is_probability=False)


class Populations(NamedTuple):
    """The rows of a table of N. `caught`: (row, kind), the animals of each kind of the census that were seen in it.

    A kind of which none was seen has 1 there, since its unseen animals are counted for each one that was.
    """

    labels: pd.DataFrame
    caught: sparse.csr_array

    @classmethod
    def of(cls, design: Design, by: Sequence[str], *, total: bool) -> "Populations":
        """A row for each session and group or, for a `total` over the groups, for each level of those in `by`."""
        layout, data, census = design.layout, design.layout.data, design.layout.census
        assert census is not None
        sessions = ["session"] if layout.structure.by_session else []
        if unknown := [name for name in by if name not in (*data.groups, *sessions)]:
            raise ModelError(
                f"N cannot be listed by {unknown[0]!r}, only by groups; read the data with it among groups="
            )
        names = [name for name in unique(() if total else data.groups, by) if name not in sessions]
        members = data.covariates[names].iloc[layout.encounters.record[census.row]].reset_index(drop=True)
        if sessions:
            members["session"] = plain_times(data.times[census.unseen.stops[census.kind]])
        row, first = distinct([members[name] for name in members], len(members))
        order = np.asarray(members.iloc[first].reset_index(drop=True).sort_values(list(members.columns)).index)
        labels = pd.DataFrame({name: np.asarray(members[name])[first[order]] for name in members}, range(len(first)))
        animals = np.where(census.caught[census.kind] > 0, layout.encounters.counts[census.row], 1.0)
        entries = (animals, (np.argsort(order)[row], census.kind))
        return cls(labels, sparse.csr_array(entries, shape=(len(first), len(census.caught))))

    def sums_of(self, finer: "Populations") -> Floats:
        """(row, finer row): 1 where a finer population is part of one of these."""
        return np.asarray((self.caught @ finer.caught.T).toarray() > 0, float)


class Kinds:
    """What coefficients (coefficient, batch) imply for each kind of the census, as (kind, batch)."""

    def __init__(self, design: Design) -> None:
        assert design.layout.unseen is not None
        self._design, self._unseen = design, design.layout.unseen

    def _values(self, beta: Numbers) -> Numbers:
        return self._design.values(self._design.linear(beta))[0]

    def _seen(self, values: Numbers) -> Numbers:
        return np.asarray(-np.expm1(self._unseen.log_p0(values)))

    def unseen_for_each_seen(self, beta: Numbers) -> Numbers:
        """f0 / M, or where there is no f0 the odds of being missed (Huggins 1989)."""
        if (places := self._unseen.places_of_f0) is not None:
            return np.asarray(self._values(beta)[places] / np.maximum(self._unseen.census.caught, 1)[:, None])
        log_p0 = self._unseen.log_p0(self._values(beta))
        return np.asarray(-np.exp(log_p0) / np.expm1(log_p0))

    def rarely_caught(self, beta: Floats) -> tuple[Floats, Floats]:
        """The share of the animals that are rarely caught, and for each animal the recaptures expected of those."""
        layout, values = self._design.layout, self._values(beta)
        classes = [(np.ones(1), values)]
        for name, cells in layout.cells.items():
            if cells.multinomial and "mixture" in layout.variables[name].labels:
                places = layout.places(name) + cells.n_contexts * np.arange(len(cells.fixed))[:, None]
                classes = [(values[own], _with_one_class(values, places, own)) for own in places]
        share = recaptures = np.zeros((len(self._unseen.census.caught), beta.shape[1]))
        for weight, of_class in classes:
            seen = self._seen(of_class)
            rare = np.where(seen < RARELY_CAUGHT, weight, 0)
            share, recaptures = share + rare, recaptures + rare * seen**2 / 2
        return share, recaptures


def _with_one_class(values: Floats, places: Ints, chosen: Ints) -> Floats:
    changed = values.copy()
    changed[places], changed[chosen] = 0, 1
    return changed


def has_number(structure: Structure) -> bool:
    """Whether a model can count the animals that were never seen. Pradel's knows only how their number changes."""
    return structure.inclusion is not None and not isinstance(structure.entry, Replenish)


def n_deviates(design: Design) -> int:
    """How many standard normal deviates may follow the coefficients of a quantity: one for each conditional N.

    Such an N would be uncertain even if the coefficients were known, since who was seen is a matter of chance. As
    deviates, that uncertainty reaches every function of N, its totals, its averages and its posterior.
    """
    census = design.layout.census
    if census is None or census.is_full or not has_number(design.layout.structure):
        return 0
    return len(Populations.of(design, (), total=False).labels)


def number(design: Design, by: Sequence[str], *, total: bool) -> Quantity:
    """N: the animals that were seen, and those that were not."""
    each, kinds = Populations.of(design, (), total=False), Kinds(design)
    populations = Populations.of(design, by, total=total)
    census, caught, adding = design.layout.census, populations.caught, populations.sums_of(each)
    assert census is not None
    floor = np.asarray(caught @ (census.caught > 0), float)
    inclusion = design.layout.structure.inclusion
    acting = [name for name, variables in design.layout.variables.items() if variables.acts_on_unseen]
    _refuse_random_terms(design, "N", [inclusion.parameter] if inclusion and census.is_full else acting)

    def function(beta: Numbers) -> Numbers:
        odds, deviates = kinds.unseen_for_each_seen(beta), beta[design.n_coefficients :][: len(each.labels)]
        unseen = matrix_product(each.caught, odds)
        if len(deviates) and not census.is_full:
            unseen = unseen + np.sqrt(matrix_product(each.caught, odds * (1 + odds))) * deviates
            unseen = np.where(unseen.real < 0, 0, unseen)
        return np.asarray(floor[:, None] + matrix_product(adding, unseen))

    def doubtful(beta: Floats) -> Bools:
        animals = 1 + kinds.unseen_for_each_seen(beta)
        share, recaptures = (caught @ (animals * part) for part in kinds.rarely_caught(beta))
        return np.asarray((share > _MATERIAL_SHARE * (caught @ animals)) & (recaptures < _ENOUGH_RECAPTURES))

    return Quantity(populations.labels, function, _COUNT, np.zeros(len(floor), bool), floor=floor, doubtful=doubtful)


def doubts(design: Design, beta: Floats) -> list[str]:
    """A message if, at these coefficients, an N runs to infinity or rests on animals that are almost never caught."""
    try:
        quantity = number(design, (), total=False)
    except ModelError:
        return []
    assert quantity.doubtful is not None and quantity.floor is not None
    with np.errstate(all="ignore"):
        doubtful, numbers = quantity.doubtful(beta[:, None])[:, 0], quantity(beta[:, None])[:, 0]
    if not doubtful.any():
        return []
    row = int(np.argmax(doubtful))
    where = f" for {describe(quantity.labels, row)}" if quantity.labels.shape[1] else ""
    others = f", and likewise for {doubtful.sum() - 1} more" if doubtful.sum() > 1 else ""
    return [
        f"N{where} rests on animals that are almost never caught, and may run to infinity: {numbers[row]:.4g} are "
        f"estimated from {quantity.floor[row]:g} that were seen{others}. There are too few recaptures to tell how many "
        "were missed, so it is marked as not estimable. Use a simpler model of capture, or report a lower limit from "
        "profile_intervals"
    ]


def over_time(design: Design, name: str, by: Sequence[str], *, total: bool) -> Quantity:
    """By occasion, a POPAN model's "abundance", "births" or "gross_births" (Schwarz & Arnason 1996)."""
    layout, data, structure = design.layout, design.layout.data, design.layout.structure
    assert structure.entry is not None and layout.census is not None
    _refuse_random_terms(
        design, name, [other for other in design.predictors if not structure.parameters[other].observing]
    )
    groups, times = number(design, (), total=False), plain_times(data.times)
    shares = rates(design, structure.entry.parameter, _at_times(groups.labels, times), strict=False)
    survival = rates(design, str(structure.survival_name), _at_times(groups.labels, times[:-1]), strict=False)
    each = Populations.of(design, (), total=False)
    group_of_kind = each.caught.argmax(axis=0)
    rows, losses = layout.encounters, np.zeros((len(groups.labels), len(times)))
    is_lost = data.lost[rows.record]
    np.add.at(losses, (group_of_kind[layout.census.kind][is_lost], rows.stops[is_lost]), rows.counts[is_lost])
    wanted = Populations.of(design, [key for key in by if key != "time"], total=total)
    adding = wanted.sums_of(each)
    shown = times if name == "abundance" else times[1:]

    def function(beta: Numbers) -> Numbers:
        shape = (len(groups.labels), -1, beta.shape[1])
        entering = groups.function(beta)[:, None] * shares.function(beta).reshape(shape)
        surviving = survival.function(beta).reshape(shape) ** data.intervals[:, None]
        if name == "abundance":
            for i in range(1, len(times)):
                entering[:, i] += (entering[:, i - 1] - losses[:, i - 1, None]) * surviving[:, i - 1]
        else:
            entering = entering[:, 1:] * (_gross_for_each_net(surviving) if name == "gross_births" else 1)
        return matrix_product(adding, entering.reshape(len(entering), -1)).reshape(-1, beta.shape[1])

    def spread(by_group: Bools) -> Bools:
        return np.repeat(adding @ by_group.astype(float) > 0, len(shown), axis=0)

    doubtful_groups = groups.doubtful
    assert doubtful_groups is not None
    lacking = [part.undetermined.reshape(len(groups.labels), -1).any(axis=1) for part in (shares, survival)]
    labels = _at_times(wanted.labels, shown)
    quantity = Quantity(labels, function, _COUNT, spread(np.any(lacking, axis=0)), floor=np.zeros(len(labels)))
    return replace(quantity, doubtful=lambda beta: spread(doubtful_groups(beta)))


def _gross_for_each_net(surviving: Numbers) -> Numbers:
    """Those that enter evenly over an interval, for each that is still there at its end."""
    dying = 1 - surviving
    is_tiny = dying.real < _NO_DEATHS
    return np.where(is_tiny, 1 + dying / 2, -np.log(surviving) / np.where(is_tiny, 1, dying))


def _at_times(labels: pd.DataFrame, times: Numbers) -> pd.DataFrame:
    repeated = labels.iloc[np.repeat(np.arange(len(labels)), len(times))]
    return repeated.assign(time=np.tile(times, len(labels))).reset_index(drop=True)


def groups_in(design: Design, name: str, newdata: pd.DataFrame) -> list[str]:
    """The groups that a frame names. Any other trait of the animals is refused, or its rows would each get a total."""
    data = design.layout.data
    traits = {str(column).lower() for column in (*data.covariates, "mixture")}
    listed = [str(column) for column in newdata if column in data.groups]
    if data.groups and not listed:  # Any column may then be a group, misspelt.
        traits |= {str(column).lower() for column in newdata} - {"time", "session"}
    if wrong := [column for column in newdata if column not in listed and str(column).lower() in traits]:
        raise ModelError(
            f"{name} cannot be predicted by {wrong[0]!r}, only by groups, which here are {list(data.groups)}; leave "
            "that column out, or read the data with it among groups="
        )
    return listed


def at_rows(name: str, quantity: Quantity, newdata: pd.DataFrame) -> Quantity:
    """The rows of a table of numbers that a frame names. Only a population that was studied has a number."""
    keys = quantity.labels
    if lacking := [key for key in keys if key not in newdata]:
        raise ModelError(f"to predict {name}, newdata needs a column {lacking[0]!r}")
    columns = {str(key): as_column(newdata[key].array) for key in keys}
    row = matching_rows(keys, columns, len(newdata))
    if (row < 0).any():
        raise ModelError(f"there is no {name} for {describe(columns, int(np.argmin(row)))}, which the study lacks")
    return quantity.at_rows(newdata, row)


def _refuse_random_terms(design: Design, name: str, parameters: Sequence[str]) -> None:
    if random := [block.parameter for block in design.random if block.parameter in parameters]:
        raise ModelError(
            f"{name} cannot be derived where {random[0]} has random effects, since it would be that of a study in "
            f"which they were all 0. Give {random[0]} fixed effects; the N of a full likelihood needs them only on f0"
        )
