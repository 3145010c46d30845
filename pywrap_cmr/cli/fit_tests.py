"""The tests of fit that suit some data, their arguments, and the c-hat that they give."""

import argparse
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pywrap_cmr as cmr
from pywrap_cmr.cli.cell_arguments import Chosen, chosen
from pywrap_cmr.cli.families import shell_name
from pywrap_cmr.cli.read_arguments import names_in
from pywrap_cmr.errors import ModelError, ModelWarning, warn

if TYPE_CHECKING:
    import pandas as pd

    from pywrap_cmr.data import CaptureData
    from pywrap_cmr.models.staged import StagedModel

AUTO = "auto"
_LARGE_C_HAT = 3  # above it, Lebreton et al. (1992) take the structure of the model to be wrong
_BOOTSTRAP = "estimate c-hat with `cmr gof --bootstrap 200` and the most general formulas, and give --c-hat NUMBER"


class Tests(NamedTuple):
    """A table of tests, whose last row is the overall one, with what was tested and in which groups."""

    of: str
    by: list[str]
    table: "pd.DataFrame"

    @property
    def title(self) -> str:
        return f"{self.of}, by {' and '.join(self.by)}" if self.by else self.of

    @property
    def c_hat(self) -> float:
        """NaN for a test of closure, and where the data are too few."""
        return float(self.table["c_hat"].iloc[-1]) if "c_hat" in self.table else math.nan


class Overdispersion(NamedTuple):
    """The c-hat to use, a sentence on where it comes from, and the tests that were run, the source of c-hat first."""

    c_hat: float
    sentence: str
    tests: list[Tests]


def add_test_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("tests of fit")
    group.add_argument(
        "--by",
        type=names_in,
        action="extend",
        metavar="A,B",
        help="the columns whose groups are tested apart (default: the data's groups); '' pools them",
    )
    group.add_argument(
        "--omit",
        type=chosen,
        action="append",
        default=[],
        metavar="TEST",
        help="a component that the models allow for: 3.SR, or in some groups '3.SR[ringed=nestling]'",
    )
    group.add_argument("--encounters", choices=("live", "dead"), help="which to test, of live-dead data")
    group.add_argument("--adult-age", type=float, metavar="AGE", help="recoveries: the age from which all are alike")
    return group


def add_c_hat_arguments(parser: argparse.ArgumentParser) -> None:
    add_test_arguments(parser).add_argument(
        "--c-hat",
        "--chat",
        type=lambda text: AUTO if text.lower() == AUTO else c_hat_number(text),
        metavar="auto|NUMBER",
        help="the overdispersion, for QAICc and wider intervals; auto takes it from the tests of fit",
    )


def has_test_flags(args: argparse.Namespace) -> bool:
    """Whether the command says how the tests are to be run."""
    return bool(args.by is not None or args.omit or args.encounters or args.adult_age is not None)


def c_hat_number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0, such as 1.4")


def at_least_1(c_hat: float) -> float:
    if c_hat < 1:
        warn(f"--c-hat {c_hat:g} would narrow the intervals, so 1 is used", ModelWarning)
    return max(c_hat, 1.0)


def overdispersion(model: "StagedModel", args: argparse.Namespace) -> Overdispersion:
    """What `--c-hat` asks for. The tests are run for ``auto``, or where a flag says how to run them."""
    if args.c_hat != AUTO:
        c_hat = at_least_1(args.c_hat or 1.0)
        sentence = f"c-hat is {c_hat:g}, as given." if c_hat > 1 else ""
        return Overdispersion(c_hat, sentence, tests_of_fit(model.data, model, args) if has_test_flags(args) else [])
    refusal = f"--c-hat auto cannot be used with --model {shell_name(type(model).__name__)}"
    if reason := _why_untestable(model.data, model):
        raise ModelError(f"{refusal}: {reason}. Leave it out, or give --c-hat NUMBER")
    if _is_closed(model.data, model):
        raise ModelError(f"{refusal}: its test, of closure, gives no c-hat. Leave it out; or {_BOOTSTRAP}")
    tests = tests_of_fit(model.data, model, args)
    if not (usable := [tested for tested in tests if not math.isnan(tested.c_hat)]):
        raise ModelError(
            f"--c-hat auto: the data are too few for the tests of fit. Pool any groups with --by ''; or {_BOOTSTRAP}"
        )
    source = max(usable, key=lambda tested: tested.c_hat)
    total = source.table.iloc[-1]
    ratio = f"chi-square {total['chi2']:.2f} on {total['df']} df"
    if source.c_hat > _LARGE_C_HAT:
        warn(
            f"c-hat is {source.c_hat:.3g}, which suggests that the models lack a term, and not mere overdispersion. "
            "Add the terms that the failed tests name, and leave those tests out with --omit",
            ModelWarning,
        )
    if source.c_hat < 1:
        sentence = f"c-hat is taken as 1, since the tests of fit give less: {source.c_hat:.4g} ({ratio})."
    else:
        sentence = f"c-hat is {source.c_hat:.4g}, from the tests of fit ({ratio})."
    if len(usable) > 1:
        sentence += " The two sets of tests share animals, so they are not added: the larger ratio is taken."
    return Overdispersion(max(source.c_hat, 1.0), sentence, sorted(tests, key=lambda tested: tested is not source))


def tests_of_fit(
    data: "CaptureData", model: "StagedModel | None", args: argparse.Namespace, **shown: Any
) -> list[Tests]:
    """Every test that suits the data and any model. `shown` has options that all the tests take, such as `alpha`."""
    if reason := _why_untestable(data, model):
        family = "nest-survival" if model is None else shell_name(type(model).__name__)
        raise ModelError(f"--model {family} has no test of fit: {reason}")
    by, subject = groups_to_test(data, args), data if model is None else model
    if data.dead is not None:
        return _of_live_and_dead(data, model, args, shown)
    if args.encounters == "dead" or args.adult_age is not None:
        raise ModelError("--encounters dead and --adult-age are for dead recoveries, and these data have none")
    found = []
    if not _is_closed(data, model):
        of = "Tests of fit, with each session as one occasion" if data.has_sessions else "Tests of fit"
        if isinstance(model, cmr.Recruitment):
            of = "Tests of fit, from each animal's first capture as a breeder"
        found.append(Tests(of, by, cmr.goodness_of_fit(subject, by, omit=_omitted(data, args.omit), **shown)))
    elif args.omit:
        raise ModelError("--omit is for the tests of an open population, and the test of closure has no part to omit")
    if not found:
        found.append(Tests("Test of closure", by, cmr.closure_test(subject, by, **shown)))
    elif data.has_sessions:
        try:
            found.append(Tests("Test of closure within the sessions", by, cmr.closure_test(subject, by, **shown)))
        except ModelError as error:
            warn(f"closure was not tested: {error}", ModelWarning)
    return found


def groups_to_test(data: "CaptureData", args: argparse.Namespace, *, of_recoveries: bool = False) -> list[str]:
    """Those that were asked for, or else the usual ones."""
    from pywrap_cmr.inference.gof.groups import MOST_GROUPS, usual_groups

    if args.by is not None:
        return list(args.by)
    by, are_too_many = usual_groups(data, of_recoveries=of_recoveries)
    if are_too_many:
        warn(
            f"{' and '.join(by)} make more than {MOST_GROUPS} groups, so the tests of fit pool them, and any "
            "difference between them adds to c-hat. Choose the groups with --by",
            ModelWarning,
        )
        return []
    return by


def _why_untestable(data: "CaptureData", model: "StagedModel | None") -> str | None:
    if data.layout == "nest":
        return "each nest has visits of its own, so there are no counts to compare"
    if isinstance(model, cmr.KnownFate):
        return "the time-dependent model of known fates is saturated, and fits exactly"
    return None


def _is_closed(data: "CaptureData", model: "StagedModel | None") -> bool:
    from pywrap_cmr.inference.gof.summary import is_closed

    return data.n_sessions == 1 and data.dead is None if model is None else is_closed(model)


def _of_live_and_dead(
    data: "CaptureData", model: "StagedModel | None", args: argparse.Namespace, shown: Mapping[str, Any]
) -> list[Tests]:
    from pywrap_cmr.inference.gof.advice import DIRECT, REMAINDER
    from pywrap_cmr.inference.gof.recoveries.table import obstacle
    from pywrap_cmr.inference.gof.summary import has_recaptures

    kinds: list[Literal["live", "dead"]]
    kinds = [args.encounters] if args.encounters else ["live", "dead"] if has_recaptures(data) else ["dead"]
    if len(kinds) > 1 and (reason := obstacle(data, model)):
        warn(f"only the live recaptures are tested: {reason}", ModelWarning)
        kinds = ["live"]
    if data.resighted is not None and data.resighted.any():
        warn(f"no test looks at the resightings. To take them in, {_BOOTSTRAP}", ModelWarning)
    found = []
    for kind in kinds:
        is_dead = kind == "dead"
        by = groups_to_test(data, args, of_recoveries=is_dead)
        omit = [
            omission for omission in args.omit if len(kinds) == 1 or (omission.name in (DIRECT, REMAINDER)) == is_dead
        ]
        adult_age = args.adult_age if is_dead or len(kinds) == 1 else None
        table = cmr.goodness_of_fit(data, by, omit=_omitted(data, omit), encounters=kind, adult_age=adult_age, **shown)
        found.append(Tests("Test of the dead recoveries" if is_dead else "Tests of the live recaptures", by, table))
    return found


def _omitted(data: "CaptureData", omit: list[Chosen]) -> dict[str, dict[str, list[Any]]] | None:
    """As `goodness_of_fit` takes them, with the data's own value for each level that was typed."""
    from pywrap_cmr.models.param import label

    found: dict[str, dict[str, list[Any]]] = {}
    for test, where in omit:
        if test in found:
            raise ModelError(f"--omit names {test} twice; list its groups once, as in '{test}[site=A,B]'")
        found[test] = {}
        for column, levels in where.items():
            values = (
                {label(value): value for value in data.covariates[column].unique()} if column in data.covariates else {}
            )
            found[test][column] = [values.get(level, level) for level in levels]
    return found or None
