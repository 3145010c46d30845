"""Messages reworded so that their advice can be typed in a shell.

The package writes its messages for Python. A keyword and its value become a flag by rule, and `_PHRASES` has the rest.
"""

import argparse
import ast
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from pywrap_cmr.cli.cell_arguments import fix_as_typed
from pywrap_cmr.cli.families import families, live_dead_families, options, parameters, shell_name
from pywrap_cmr.cli.read_arguments import READ_OPTIONS, SPELL_OPTIONS, flag_of
from pywrap_cmr.errors import DataError, DataWarning, FormulaError

_OF_FITTING = ("engine", "starts", "integration", "c_hat", "n_jobs", "fix")
_OF_TESTS = ("by", "encounters", "fitted", "adult_age")
_OF_SAMPLING = ("draws", "chains", "thin", "warmup", "target_accept")
_OF_SHOWING = ("inp", "name")
_SWITCHES = ("conditional", "recoveries_only", "fitted")
_FLAGS = {"n_jobs": "--jobs"}

_PHRASES = {
    # Data
    r"(?:data\.)?pool_sessions\(\)": "--pool-sessions",
    r"data\.check\(\)": "`cmr check`",
    r"use known_fate_histories\(\)": "give --entry, --exit and --fate",
    r"leave such records out with data\.subset\(\.\.\.\)": "take such records out of the file",
    r"with cmr\.allocate_unknown\(.*?\)": "in the file, equally within each occasion of marking",
    r"; see breeding_histories": ". Code success class c as 2c - 1 or 2c, as the file of `cmr example martins` does",
    r"cmr\.read\b": "`cmr check` or `cmr fit`",
    r"\ba (?:fit saved in R) use cmr\.from_r": "a fit from R end the name in .rds or .RData",
    r"was not written by save\(\)": "was not written by --save",
    # Models and fitting
    r"\b(\w+)=Param\(fix=(\d+)\)": r"--fix \1=\2",
    r"give p fix=\{'time': \[(.*?)\], 'value': 0\}": r"give --fix 'p[time=\1]=0'",
    r"its p must be fixed at 0\b": "its p must be fixed, with --fix 'p[stratum=STATE]=0'",
    r"(?<=[Uu]se )warm_start=True": "the same command without --cold",
    r"fit model\.replace\((integration=\S+)\)": r"give \1",
    r"(?:fit\.)?model\.(?:replace\(\)\.)?fit\(\)": "`cmr show --refit`",
    r"model\.sample\(\)": "`cmr sample`",
    r"(?<![\w.])fit\(\) marks": "`cmr fit` marks",
    r"validate\(\) compares": "`cmr validate` compares",
    r"(?<=\. )validate\(\)": "The check",
    r"validate\(\)": "the check",
    r"from profile_intervals": "from `cmr fit --profile N`",
    r"; choose some with newdata=": "; use a simpler formula",
    r"Choose (?:rows|the nests) with predict\(\)(?:, or one day with start=)?": "Use a simpler formula",
    r"Refit with reml=False": "Refit them in R with REML = FALSE",
    r'priors=\{"([^"]+)": "([^"]+)"\}': r"--prior '\1=\2'",
    # Tests of fit and comparisons
    r"test that with closure_test": "test that with `cmr gof --model closed`",
    r"\bclosure_test\b": "the test of closure",
    r"\bbootstrap_c_hat on the most general fit": "`cmr gof --bootstrap 200` with the most general formulas",
    r"\bbootstrap_c_hat\b": "`cmr gof --bootstrap 200`",
    r"carry (?:the )?c_hat(?: left)? into compare": "give `cmr compare` --c-hat auto",
    r"\bomit (those|this) (components?)": r"leave out \1 \2 with --omit",
    r"^alpha(?= is .*; give a level)": "--level",
    r"a memory model, by StagedModel": "a memory model, which no flag states",
    r"give stay_away its": "give --stay-away its",
    r"\bomit(?= names| chooses|:| and adult_age)": "--omit",
    r"\bfitted(?= and adult_age)": "--fitted",
    r"give the data their initial_age": "give --initial-age",
    r"\b(adult_age|full_age|n_jobs|target_accept)\b(?!=)": r"\1=",
    r"(?:^|(?<=take |hich |eave ))c_hat\b(?!=)": "c-hat",
    r"Use newdata=, or average over confidence_set\(\)": "Compare fewer models, or simpler ones",
    r"Fit all to data with the same columns, or choose the rows with newdata=": "Compare fewer models",
}
_LIVE_DEAD_ADVICE = re.compile(r"""(?<!out )layout=['"]live-dead['"]|(?<=use )LiveDead or KnownFate""")

_ANY_LABELS = "A,B"
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LIST = rf"\[(?:{_TEXT}|[^]'\"])*\]"
_DICT = rf"\{{(?:{_TEXT}|\{{[^}}]*\}}|[^{{}}'\"])*\}}"
_VALUE = rf"{_TEXT}|{_LIST}|{_DICT}|True|False|-?\d+(?:\.\d+)?"
_FIX_ENTRY = re.compile(rf"the entry ({_DICT}) of fix=(.*? cells? of (\w+))")
_LINK = re.compile(r'\blink="(\w+)"')


def worded(problem: Exception | str, args: argparse.Namespace) -> str:
    """A message with its advice as the shell takes it."""
    message = str(problem)
    if isinstance(problem, FormulaError):  # its keywords and calls are R's
        return message
    if getattr(args, "model", False) is not False and getattr(args, "layout", None) is None:  # the family sets it
        message = _LIVE_DEAD_ADVICE.sub(" or ".join(f"--model {name}" for name in live_dead_families()), message)
    for phrase, in_the_shell in _PHRASES.items():
        message = re.sub(phrase, in_the_shell, message)
    message = _with_families(_with_links(_FIX_ENTRY.sub(_as_fix, message), args))
    if hasattr(args, "inp") and isinstance(problem, DataError | DataWarning):  # MARK's statements have keywords too
        return _with_flags(message, _OF_SHOWING)
    of_reading = (*READ_OPTIONS, *SPELL_OPTIONS, *_OF_SHOWING)
    message = _with_flags(message, (*of_reading, *options(), *_OF_FITTING, *_OF_TESTS, *_OF_SAMPLING))
    return _with_flags(message, parameters(), r"""['"]~[^'"]*['"]""")


def as_flags(keywords: Mapping[str, Any]) -> str:
    """Keywords of reading, or of a model, as they are typed."""
    return " ".join(_as_flag(name, value) for name, value in keywords.items())


def _with_families(message: str) -> str:
    """``use LiveDead`` as ``use --model live-dead``. A family that is only spoken of keeps its name."""
    name = "|".join(sorted((family.__name__ for family in families().values()), key=len, reverse=True))
    advised = rf"(?:(?<=[Uu]se )|(?<=such as ))(?:{name})\b(?: or (?:{name})\b)?"
    takes_it = rf"\b(?:{name})(?=(?: with conditional=True)? takes it;)"
    return re.sub(
        f"{advised}|{takes_it}",
        lambda match: "--model " + " or ".join(map(shell_name, match[0].split(" or "))),
        message,
    )


def _with_links(message: str, args: argparse.Namespace) -> str:
    if not _LINK.search(message):
        return message
    named = [word for word in re.findall(r"[\w']+", message) if word in parameters()]
    given = {str(setting.parameter).lower() for setting in getattr(args, "link", ())}
    parameter = next(iter([word for word in named if word in given] or named), "NAME")
    return _LINK.sub(rf"--link {parameter}=\1", message)


def _as_fix(match: re.Match[str]) -> str:
    return f"--fix {shlex.quote(fix_as_typed(match[3], ast.literal_eval(match[1])))}{match[2]}"


def _with_flags(message: str, keywords: Iterable[str], value: str = f"(?:{_VALUE})?") -> str:
    """``n_occasions=4`` as ``--n-occasions 4``, except among the arguments of a call, as in a formula's ``cut()``."""

    def replacement(match: re.Match[str]) -> str:
        if _is_in_a_call(message[: match.start()]):
            return match[0]
        if not match[2]:
            return _FLAGS.get(match[1], flag_of(match[1]))
        try:
            return _as_flag(match[1], ast.literal_eval(match[2].replace("{label: age, ...}", "{'LABEL': 'AGE,...'}")))
        except (ValueError, SyntaxError):
            return f"{flag_of(match[1])} {match[2]}"

    return re.sub(rf"(?<![\w'\[,-])(?<!--fix )({'|'.join(keywords)})=(?!=)({value})", replacement, message)


def _is_in_a_call(before: str) -> bool:
    is_call = []
    for bracket in re.findall(r"\w?\(|\)", before):
        if bracket != ")":
            is_call.append(bracket != "(")
        elif is_call:
            is_call.pop()
    return any(is_call)


def _as_flag(name: str, value: Any) -> str:
    flag = _FLAGS.get(name, flag_of(name))
    if name in _SWITCHES and isinstance(value, bool):
        return flag if value else flag_of(f"no_{name}")
    words = [f"{key}={_typed(part)}" for key, part in value.items()] if isinstance(value, dict) else [_typed(value)]
    return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{_shell_word(word)}" for word in words)


def _shell_word(text: str) -> str:
    """A lone mark is quoted too, or it would read as the sentence's own."""
    return f"'{text}'" if text in (".", ",") else shlex.quote(text)


def _typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{level}:{age}" for level, age in value.items())
    if isinstance(value, list):
        return _ANY_LABELS if value == [...] else ",".join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)
