"""The methods by which a model offers its real and derived values."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from copy import copy
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pandas as pd

from pywrap_cmr.arrays import Floats, Numbers
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models import declaration
from pywrap_cmr.models.declared import DeclaredModel
from pywrap_cmr.models.design.variables import Variables
from pywrap_cmr.models.quantities import abundance, spans
from pywrap_cmr.models.quantities.design_data import design_table
from pywrap_cmr.models.quantities.effects import DesignWithEffects
from pywrap_cmr.models.quantities.quantity import Quantity, as_frame, grid, rates
from pywrap_cmr.spelling import checks_keywords, unknown_keyword

Derivation: TypeAlias = Callable[..., Quantity]


class Part(NamedTuple):
    """The cells of a `parameter` at which a design `variable` has a `level`."""

    parameter: str
    variable: str
    level: int


@checks_keywords
class Deriving(DeclaredModel):
    """The part of `StagedModel` that goes from a name to a `Quantity`."""

    derived: ClassVar[tuple[str, ...]] = ("survival",)
    """The names of the methods that give quantities other than the parameters."""
    headline: ClassVar[tuple[str, ...]] = ()
    """Those of them that people fit the family for, which a summary therefore shows."""

    def quantity(self, name: str, newdata: Any = None, *, by: str | Iterable[str] = (), **options: Any) -> Quantity:
        """A parameter or a derived quantity as a function of the coefficients, for `estimates` and its kin."""
        by = _as_names(by)
        derived, name = self.derived_names, self.usual_name(name)
        if _is_asked(effects := options.pop("effects", None)):
            return self._with_effects(name, newdata, by, effects, options)
        if name in self.parameters or name in self._parts():
            if options:
                wrong = next(iter(options))
                raise unknown_keyword(f"{name} takes no option {wrong!r}; to choose cells, use predict()", wrong, ())
            return self._rates(name, by, None if newdata is None else as_frame(newdata))
        if name not in derived:
            known = ", ".join(dict.fromkeys([*self.parameters, *self._parts(), *derived]))
            raise ModelError(f"{type(self).__name__} has no parameter or derived quantity {name!r}; it has {known}")
        derive: Derivation = getattr(self, f"_{name}")
        if newdata is not None:
            options["newdata"] = as_frame(newdata)
        try:
            signature(derive).bind(by, **options)
        except TypeError as error:
            takes = [option for option in signature(derive).parameters if option not in ("by", "newdata")]
            wrong = next((option for option in options if option not in takes), "")
            statement = f"{name} takes {' and '.join(takes) or 'no options'}: {error}"
            raise unknown_keyword(statement, wrong, takes) from None
        return derive(by, **options)

    def _with_effects(
        self, name: str, newdata: Any, by: Sequence[str], effects: Any, options: Mapping[str, Any]
    ) -> Quantity:
        """The quantity at each level of some random terms. Its rows gain their variables."""
        parameter = self._parts()[name].parameter if name in self._parts() else name
        if is_span := name == "survival" and name in self.derived_names:
            parameter = str(self.structure.survival_name)
        if parameter not in self.parameters:
            self.quantity(name, newdata, by=by, **options)
            raise ModelError(
                f"effects= applies to a parameter and to survival over a span, and not to {name}; compute it with "
                "derive(), from e.predict(parameter, newdata, effects=...)"
            )
        view, first_effect = copy(self), self.design.n_coefficients + abundance.n_deviates(self.design)
        vars(view)["design"] = design = DesignWithEffects(self.design, parameter, effects, first_effect)
        listed = [own for own in design.effect_variables if not is_span or self.variables[parameter].is_column(own)]
        quantity = view.quantity(name, newdata, by=(*by, *listed), **options)

        def function(beta: Numbers) -> Numbers:
            if len(beta) != design.n_inputs:
                raise ModelError(
                    "effects= needs a posterior, since a fit's errors leave out the uncertainty of the effects. Use "
                    "model.sample(); a fit lists its predicted effects in random_effects"
                )
            return quantity.function(beta)

        return replace(quantity, function=function, n_inputs=design.n_inputs)

    def design_data(self, name: str, *, by: str | Iterable[str] = ()) -> pd.DataFrame:
        """What a parameter's formula does, before any fit: a row for each cell, as in `Fit.estimates`.

        After the cell's variables come its `index`, which cells of one value share, as in MARK's index matrices; its
        `fixed` value, or NaN; in a set of shares, whether it is the `reference`; and its row of the model matrix,
        with a column for each coefficient. A cell that has no linear predictor has NaN there.

        Parameters
        ----------
        by
            More variables to list the cells by. RMark's design data have the groups, `cohort`, `time` and `age`.
        """
        if (own := self.usual_name(name)) not in (known := dict.fromkeys([*self.parameters, *self._parts()])):
            raise ModelError(f"{type(self).__name__} has no formula for {name!r}, only for {', '.join(known)}")
        parameter, labels, frame = self._cells_of(own, _as_names(by), None)
        table = design_table(self.design, parameter, frame)
        return pd.concat([labels.rename(columns={column: f"{column}_" for column in table}), table], axis=1)

    @property
    def derived_names(self) -> tuple[str, ...]:
        """The family's derived quantities and, where the model can count the animals that were never seen, N."""
        return tuple(dict.fromkeys(("N", *self.derived) if abundance.has_number(self.structure) else self.derived))

    def usual_name(self, name: str) -> str:
        """Our name for a parameter or a derived quantity, which may be given as RMark writes it."""
        if not isinstance(name, str):
            raise ModelError(f"give the name of one parameter or derived quantity, as text, not {name!r}")
        return name if name in self.derived_names else declaration.usual_name(name, self.structure)

    def variables_of(self, name: str) -> Variables | None:
        """The variables of a quantity that is one whole parameter."""
        name = self.usual_name(name)
        return None if name in self._parts() else self.variables.get(name)

    @property
    def reported_names(self) -> tuple[str, ...]:
        """What a summary shows: the parameters, those that share another's coefficients, N and the headline."""
        names = [part for name in self.parameters for part in (name, *self._parts_of(name))]
        for name in (name for name in self.derived_names if name in ("N", *self.headline)):
            with suppress(ModelError):  # as where it would rest on random effects
                self.quantity(name)
                names.append(name)
        return tuple(dict.fromkeys(names))

    def _parts(self) -> Mapping[str, Part]:
        """The parameters that share coefficients. The model holds them as one, told apart by a design variable."""
        return {}

    def _parts_of(self, parameter: str) -> list[str]:
        return [name for name, part in self._parts().items() if part.parameter == parameter]

    def telling_parts(self, name: str) -> list[str]:
        """The variable, if any, by which a parameter's table has the rows of all that share its coefficients."""
        return [self._parts()[name].variable] if name in self._parts() else []

    @property
    def sharing(self) -> list[str]:
        """Sentences on what the formulas do not show, such as that one parameter shares another's coefficients."""
        return [
            f"{name} shares the formula and coefficients of {part.parameter}, in which {part.variable} is 1 for it."
            for name, part in self._parts().items()
            if name != part.parameter
        ]

    def _rates(self, name: str, by: Sequence[str], newdata: pd.DataFrame | None) -> Quantity:
        parameter, labels, frame = self._cells_of(name, by, newdata)
        quantity = rates(self.design, parameter, frame)
        return replace(quantity, labels=labels) if name in self._parts() else quantity

    def _cells_of(
        self, name: str, by: Sequence[str], newdata: pd.DataFrame | None
    ) -> tuple[str, pd.DataFrame, pd.DataFrame]:
        """The parameter that holds a name's cells, their labels, and all their variables."""
        layout = self.design.layout
        if (part := self._parts().get(name)) is None:
            frame = grid(layout, name, by) if newdata is None else newdata
            return name, frame, frame
        if newdata is None:
            both = grid(layout, part.parameter, [*by, part.variable])
            own = both[both[part.variable] == part.level].drop(columns=part.variable).reset_index(drop=True)
            newdata = both if part.variable in by else own
        frame = newdata if part.variable in newdata else newdata.assign(**{part.variable: part.level})
        return part.parameter, newdata, frame

    def doubts(self, beta: Floats) -> list[str]:
        """What is wrong with some estimates, though the model is sound. Each is a `ModelWarning` of the fit."""
        return abundance.doubts(self.design, beta) if "N" in self.derived_names else []

    def _N(self, by: Sequence[str], total: bool = False, newdata: pd.DataFrame | None = None) -> Quantity:
        if newdata is None:
            return abundance.number(self.design, by, total=total)
        listed = abundance.groups_in(self.design, "N", newdata)
        return abundance.at_rows("N", abundance.number(self.design, listed, total=True), newdata)

    def _survival(
        self,
        by: Sequence[str],
        start: float | None = None,
        end: float | None = None,
        newdata: pd.DataFrame | None = None,
    ) -> Quantity:
        if (name := self.structure.survival_name) is None:
            raise ModelError("survival over a span needs a model with exactly one Survive stage")
        return spans.survival(self.design, name, start, end, by, newdata)


def _is_asked(effects: Any) -> bool:
    return bool(len(effects) if isinstance(effects, Sized) else effects)


def _as_names(by: Any) -> tuple[str, ...]:
    return tuple(by) if isinstance(by, Iterable) and not isinstance(by, str) else (by,)
