"""One run of MARK: its files, and the fit that they hold."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pywrap_cmr.errors import CMRError, DataError, EngineError, FormulaError, ModelError
from pywrap_cmr.exchange.importing.fits import ImportedFit, quietly
from pywrap_cmr.exchange.importing.mark.files import files_of_data, input_beside, inputs_headed, statements_of, text_of
from pywrap_cmr.exchange.importing.mark.input_file import Input, states_a_model
from pywrap_cmr.exchange.importing.mark.output_file import PRINTED_DIGITS, Output, is_output
from pywrap_cmr.exchange.importing.mark.specification import Specification
from pywrap_cmr.exchange.importing.mark.syntax import LARGEST, Statement, statements_in
from pywrap_cmr.exchange.importing.mark.translating import translated
from pywrap_cmr.exchange.importing.theirs import Untranslatable

_NO_PENALTY = 1e-3  # in -2 log L; less could not make a fit fail to hold


@contextmanager
def refusing(name: str) -> Iterator[None]:
    """Say of whatever no model of ours states that it is this run's."""
    try:
        yield
    except Untranslatable as error:
        raise ModelError(f"The run in {name} cannot be translated, because of {error}.") from None
    except (EngineError, FormulaError, ModelError) as error:
        raise ModelError(f"The run in {name} cannot be translated or checked: {error}") from error


def read_input(path: Path) -> Specification:
    """The model of an input file."""
    statements = statements_of(path)
    if not states_a_model(statements):
        raise DataError(
            f"{path.name} states no model, and is not MARK's output. For its data, use cmr.read. For a run from MARK's "
            "own interface, save the model's output as text, and open that with inp= naming this file."
        )
    return Input.of(statements, path.name).specification()


@dataclass(frozen=True)
class Run:
    """`caution` is what a user must know of how the two files were put together."""

    output: Output
    input: Input
    caution: str = ""

    @classmethod
    def of(cls, path: Path, inp: Path | None = None) -> "Run":
        """The input is the .inp file's. Where that has another model or none, the model is the output's echo."""
        text, origin = text_of(path)
        if not is_output(text):
            raise DataError(f"{path.name} is not the output of Program MARK.")
        output = Output(origin, text)
        output.check_finished()
        if (own := inp or input_beside(path)) is None:
            return cls._without_its_input(output, path, f"There is no {path.stem}.inp beside {path.name}")
        if not (statements := statements_of(own)):
            raise DataError(f"{own.name} is empty. Get another copy, or name the run's input with inp=.")
        if not states_a_model(statements):
            return cls(output, _echoed(output, statements))
        given = Input.of(statements, own.name)
        if "proc estimate" not in output.echo.lower() or _model_text(statements) in _squeezed(output.echo):
            return cls(output, given)
        # RMark uses a name again, so a run that was stopped can leave its input beside an older output.
        echoed = _echoed(output, given.study.records)
        if _squeezed(echoed.study.heading.text) == _squeezed(given.study.heading.text):
            caution = f"{own.name} states another model than {path.name} repeats, so only its data are taken"
            return cls(output, echoed, "" if inp else caution)
        lack = f"{own.name} is not the input of {path.name}: both its data and its model are another run's"
        if inp is not None:
            raise DataError(f"{lack}.")
        return cls._without_its_input(output, path, lack)

    @classmethod
    def _without_its_input(cls, output: Output, path: Path, lack: str) -> "Run":
        """The data are those that the output lists, another run's, or those of the folder's one file of data.

        Another run's are taken only where MARK's coefficients give MARK's -2 log L on them.
        """
        if (echoed := _echoed(output, [])).study.records:
            return cls(output, echoed)
        for other in inputs_headed(path.parent, echoed.study.heading.text):
            caution = f"{lack}. The data are those of {other.name}, on which MARK's coefficients give MARK's results"
            with suppress(CMRError), quietly():
                run = cls(output, _echoed(output, Input.of(statements_of(other), other.name).study.records), caution)
                if not run.fit(run.specification()).fault:
                    return run
        if len(files := files_of_data(path.parent)) == 1:
            return cls(output, _echoed(output, statements_of(files[0])))
        raise DataError(f"{lack}, and the output does not list its data. Name the run's .inp file with inp=.")

    def specification(self, clock: tuple[float, float] | None = None) -> Specification:
        run = self.input.specification(self.output.scales, clock)
        return replace(run, cautions=(*run.cautions, self.caution)) if self.caution else run

    @property
    def c_hat(self) -> float:
        return self.output.c_hat or self.input.model.c_hat

    def fit(self, run: Specification) -> ImportedFit:
        """MARK's results for the model, checked against our likelihood."""
        output, betas, reals = self.output, self.output.betas, self.output.reals
        if betas.empty and not np.isnan(run.fixed).any():  # with nothing to estimate, MARK prints no coefficients
            betas = pd.DataFrame({"label": run.coefficients, "estimate": 0.0, "se": np.nan})
        if (len(reals), len(betas)) != run.design.shape:
            raise DataError(
                f"{output.name} has {len(betas)} coefficients and {len(reals)} real parameters, and its input has "
                f"{run.design.shape[1]} and {len(run.design)}. One of the files is damaged, or is of another run."
            )
        if not (is_number := betas["estimate"].abs() < LARGEST).all():
            number = int(np.argmin(is_number)) + 1
            raise DataError(f"{output.name} has no number for coefficient {number}, so MARK's run failed.")
        found = translated(run, betas["estimate"].to_numpy(float), reals["estimate"].to_numpy(float))
        doubts = []
        if abs(output.penalty) > _NO_PENALTY:
            doubts.append(f"MARK added a penalty of {output.penalty:g}, to keep some values within their range")
        if not found.cautions and output.n_eff not in (None, n_eff := found.model.n_eff):
            doubts.append(f"MARK's sample size is {output.n_eff:,}, and these data give {n_eff:,}")
        reported, real = _reported(run, betas), _reported_estimates(run, reals.assign(label=self._labels(reals)))
        fit = ImportedFit.checking("MARK", found, output.neg2loglik, reported, real, PRINTED_DIGITS, doubts)
        fit = replace(fit, title=run.title, reported_k=output.k)
        return fit if self.c_hat == 1 else fit.with_c_hat(self.c_hat)

    def _labels(self, reals: pd.DataFrame) -> list[str]:
        """The output cuts them short."""
        return [whole or cut for whole, cut in zip(self.input.model.labels("r"), reals["label"], strict=True)]


def _echoed(output: Output, records: list[Statement]) -> Input:
    """The input as the output repeats it, with some records unless it lists its own."""
    statements = list(statements_in(output.echo, output.origin))
    if "proc stop" not in output.echo.lower():  # a finished run had it, whether or not the echo has
        statements.append(Statement("proc stop", output.text.count("\n"), output.origin))
    found = Input.of(statements, output.name)
    found.study.records = found.study.records or records
    return found


def _squeezed(text: str) -> str:
    """The echo breaks its lines elsewhere than the input does."""
    return "".join(text.lower().split())


def _model_text(statements: list[Statement]) -> str:
    start = next(number for number, statement in enumerate(statements) if statement.match(r"proc estimate\b"))
    return _squeezed(";".join(statement.text for statement in statements[start:-1]))


def _reported(run: Specification, betas: pd.DataFrame) -> pd.DataFrame:
    parameter = np.full(len(betas), "", object)
    for name in reversed(run.parameters):
        parameter[run.columns_of(run.indices_of(name))] = name
    labels = [whole or cut for whole, cut in zip(run.coefficients, betas["label"], strict=True)]
    terms = [label.removeprefix(f"{name}:") for name, label in zip(parameter, labels, strict=True)]
    return pd.DataFrame({"parameter": list(parameter), "term": terms}).join(betas[["estimate", "se"]])


def _reported_estimates(run: Specification, reals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name: reals.iloc[run.indices_of(name)].set_index("label") for name in run.parameters}
