"""The command line: `cmr fit`, `cmr validate`, `cmr study` and `cmr doctor`.

Exit codes: 0 success; 1 the check failed, or the fit did not converge; 2 a mistake in the command or the data.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pywrap_cmr as cmr
from pywrap_cmr.errors import CMRError, CMRWarning, DataError, ModelError

if TYPE_CHECKING:
    from pywrap_cmr.models.staged import StagedModel
    from pywrap_cmr.results.fit import Fit

FAMILIES = {
    "cjs": "CJS",
    "multistate": "Multistate",
    "dispersal": "Dispersal",
    "breeding-dispersal": "BreedingDispersal",
    "recruitment": "Recruitment",
    "known-fate": "KnownFate",
    "live-dead": "LiveDead",
}
PARAMETERS = {
    "phi": "apparent survival",
    "s": "survival",
    "p": "recapture",
    "psi": "movement",
    "pi": "leaving",
    "mu": "settlement",
    "d": "dispersal",
    "b": "change of breeding success",
    "alpha": "first breeding",
    "r": "recovery",
    "f": "fidelity",
}
ENGINES = ("auto", "marked", "tmb", "python")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, such as 1,2,0.5") from None


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _family(text: str) -> str:
    plain = text.lower().replace("-", "").replace("_", "")
    return next((name for name in FAMILIES if name.replace("-", "") == plain), text)


READ_OPTIONS: dict[str, dict[str, Any]] = {
    "covariates": {"type": _names, "metavar": "A,B", "help": "names of an .inp file's covariate columns"},
    "history": {"type": _names, "metavar": "A,B", "help": "the column of histories, or one column for each occasion"},
    "freq": {"metavar": "COLUMN", "help": "the column of frequencies"},
    "intervals": {"type": _numbers, "metavar": "1,2,1", "help": "the lengths of the intervals"},
    "begin_time": {"type": float, "metavar": "TIME", "help": "the time of the first occasion"},
    "initial_age": {"type": _number_or_name, "metavar": "AGE", "help": "age at marking: a number or a column"},
    "n_occasions": {"type": int, "metavar": "N", "help": "restore leading zeros that a spreadsheet dropped"},
    "id": {"metavar": "COLUMN", "help": "one row for each capture: the animal"},
    "time": {"metavar": "COLUMN", "help": "one row for each capture: its time"},
    "state": {"metavar": "COLUMN", "help": "one row for each capture: its state"},
    "encoding": {"help": "the file's text encoding, where it cannot be told"},
    "format": {"help": "csv, xlsx, inp, headed, biomeco or r, where it cannot be told"},
    "sep": {"help": "the separator of cells, where it cannot be told"},
    "decimal": {"help": "the decimal mark, where it cannot be told"},
    "name": {"help": "the data frame of an .RData file"},
    "sheet": {"help": "the sheet of a workbook"},
}


def _add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="capture histories: .inp, CSV, text, .xlsx or .rds")
    parser.add_argument("--model", type=_family, choices=FAMILIES, default="cjs", help="the family (default: cjs)")
    formulas = parser.add_argument_group("formulas", "R formulas such as '~ time'; each is '~ 1' by default")
    for name, meaning in PARAMETERS.items():
        formulas.add_argument(f"--{name}", metavar="FORMULA", help=meaning)
    formulas.add_argument("--full-age", type=float, metavar="AGE", help="recruitment: the age by which all breed")
    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--groups",
        action="append",
        metavar="NAME=A,B",
        help="an .inp file's groups, as sex=Male,Female; or a table's grouping columns, as sex,site",
    )
    for name, settings in READ_OPTIONS.items():
        reading.add_argument(f"--{name.replace('_', '-')}", **settings)
    parser.add_argument("--starts", type=int, metavar="N", help="the number of starting points")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the starting points (default: 0)")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cmr",
        description="Capture-mark-recapture models, fitted in R and checked by NumPy.",
        epilog="Exit codes: 0 success; 1 a failed check or no convergence; 2 a mistake in the command or the data.",
    )
    parser.add_argument("--version", action="version", version=f"pywrap_cmr {cmr.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(run=run)
        return own

    fit = command("fit", _fit, "fit a model and print its summary")
    _add_model_arguments(fit)
    fit.add_argument("--engine", choices=ENGINES, default="auto", help="default: auto")
    fit.add_argument("--cold", action="store_true", help="start R from its own defaults, not from the NumPy optimum")
    validate = command("validate", _validate, "fit a model on every engine, and fail unless they agree")
    _add_model_arguments(validate)
    for own in (fit, validate):
        own.add_argument("--csv", "--out", "-o", metavar="PATH", help="write the estimates as CSV (or .xlsx)")
        own.add_argument("--report", metavar="PATH", help="write an HTML report")
        own.add_argument("--save", metavar="PATH", help="save the fit, for cmr.load")
    study = command("study", _study, "run a published study's whole analysis on simulated data")
    study.add_argument("name", choices=("swallows", "fledglings", "gulls", "owls"))
    study.add_argument("--out", required=True, metavar="DIR", help="the folder for the report, tables and figures")
    study.add_argument("--quick", action="store_true", help="shorten the long steps")
    study.add_argument("--engine", choices=ENGINES, default="auto", help="default: auto")
    command("doctor", _doctor, "report on R, rpy2 and the R packages, and how to mend each gap")
    return parser


def _groups(given: list[str]) -> dict[str, list[str]] | list[str]:
    if not any("=" in text for text in given):
        return [name for text in given for name in _names(text)]
    if not all("=" in text for text in given):
        raise DataError("give every --groups as NAME=LEVEL,LEVEL, or every one as column names")
    return {name.strip(): _names(levels) for name, _, levels in (text.partition("=") for text in given)}


def _model(args: argparse.Namespace) -> "StagedModel":
    options = {name: value for name in READ_OPTIONS if (value := getattr(args, name)) is not None}
    if len(options.get("history", ())) == 1:
        options["history"] = options["history"][0]
    if args.groups:
        options["groups"] = _groups(args.groups)
    if args.model in ("known-fate", "live-dead"):
        options["layout"] = "live-dead"
    if args.full_age is not None and args.model != "recruitment":
        raise ModelError("--full-age belongs to --model recruitment")
    keywords = {name: value for name in (*PARAMETERS, "full_age") if (value := getattr(args, name)) is not None}
    model: StagedModel = getattr(cmr, FAMILIES[args.model])(cmr.read(args.file, **options), **keywords)
    return model


def _deliver(fit: "Fit", args: argparse.Namespace) -> None:
    from pywrap_cmr.files import write_table

    print(fit.summary())
    if args.csv:
        write_table(fit.joint_estimates().frame, args.csv)
    if args.report:
        fit.report(args.report)
    if args.save:
        fit.save(args.save)


def _fit(args: argparse.Namespace) -> int:
    fit = _model(args).fit(args.engine, warm_start=not args.cold, starts=args.starts, seed=args.seed)
    _deliver(fit, args)
    return int(not (fit.converged and fit.solution.confirmed))


def _validate(args: argparse.Namespace) -> int:
    fit = _model(args).fit("python", starts=args.starts, seed=args.seed)
    _deliver(fit, args)
    table = fit.validate()
    if table.empty:
        print("\nNothing was checked: no other engine can fit this model here. See `cmr doctor`.")
        return 1
    print(f"\nThe other engines, each from its own defaults\n{table.to_string(index=False)}")
    print("All engines agree." if table["agrees"].all() else "The engines DISAGREE.")
    return int(not (table["agrees"].all() and fit.converged))


def _study(args: argparse.Namespace) -> int:
    from pywrap_cmr import studies

    print(f"Wrote {studies.run(args.name, args.out, quick=args.quick, engine=args.engine)}")
    return 0


def _doctor(args: argparse.Namespace) -> int:
    from pywrap_cmr import rbridge

    print(f"pywrap_cmr {cmr.__version__}, Python {sys.version.split()[0]}. The python engine needs none of these.")
    for finding in rbridge.diagnose():
        state = "ok" if finding.found else "MISSING"
        print(f"{state:8}{finding.name:11}{finding.version or '':10} for {finding.needed_for}")
        for line in () if finding.found else filter(None, (finding.problem, finding.remedy)):
            print(" " * 8 + line)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", CMRWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"cmr: warning: {message}", file=sys.stderr)
        try:
            code: int = args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (CMRError, OSError) as error:
            print(f"cmr: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
    return code
