"""The arguments that say how to read a file, for every command that reads one."""

import argparse
from inspect import signature
from typing import TYPE_CHECKING, Any

import pywrap_cmr as cmr
from pywrap_cmr.errors import DataError

if TYPE_CHECKING:
    from pywrap_cmr.data import CaptureData

_UNITS = ("year", "month", "week", "day", "headings")


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _intervals(text: str) -> float | list[float]:
    """One number is the length of every interval."""
    try:
        lengths = [float(number) for number in names_in(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, such as 1,2,0.5") from None
    return lengths[0] if len(lengths) == 1 else lengths


def _one_or_more_names(text: str) -> str | list[str]:
    names = names_in(text)
    return names[0] if len(names) == 1 else names


def _occasions(text: str) -> str | list[str]:
    return text if text in _UNITS or "," not in text else names_in(text)


def _sessions(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _flag_column(text: str) -> str | dict[str, list[str]]:
    name, has_labels, labels = text.partition("=")
    return {name.strip(): names_in(labels)} if has_labels else text


def _initial_age(text: str) -> float | str | dict[str, dict[str, str]]:
    name, has_levels, levels = text.partition("=")
    if has_levels:
        return {name.strip(): {level: age for level, _, age in (pair.rpartition(":") for pair in names_in(levels))}}
    try:
        return float(text)
    except ValueError:
        return text


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no", "true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither yes nor no")
    return text.lower() in ("yes", "true")


def _separator(text: str) -> str:
    return "\t" if text in ("\\t", "tab") else text


READ_OPTIONS: dict[str, dict[str, Any]] = {
    "groups": {
        "action": "append",
        "metavar": "NAME=A,B",
        "help": "an .inp file's groups, as sex=Male,Female; or a table's grouping columns, as sex,site",
    },
    "covariates": {
        "type": names_in,
        "metavar": "A,B",
        "help": "an .inp file's covariates, or a table's columns to keep",
    },
    "history": {"type": _one_or_more_names, "metavar": "A,B", "help": "the column of histories, or those of occasions"},
    "freq": {"metavar": "COLUMN", "help": "the column of frequencies"},
    "layout": {"choices": ("live", "live-dead", "nest"), "help": "live-dead for LDLD pairs; nest for nests or visits"},
    "states": {"type": names_in, "metavar": "A,B", "help": "the states in order, including any never seen"},
    "intervals": {"type": _intervals, "metavar": "1,2,1", "help": "the lengths of the intervals; 0 within a session"},
    "begin_time": {"type": float, "metavar": "TIME", "help": "the time of the first occasion"},
    "initial_age": {
        "type": _initial_age,
        "metavar": "AGE",
        "help": "age at marking: a number, a column, or COLUMN=young:0,adult:1",
    },
    "n_occasions": {"type": int, "metavar": "N", "help": "restore dropped zeros, or tell occasions from counts"},
    "blank": {"choices": ("0", "."), "help": "what a blank cell means: not seen, or not searched for"},
    "id": {"metavar": "COLUMN", "help": "one row for each capture: the animal"},
    "time": {"metavar": "COLUMN", "help": "one row for each capture: its time, date or session"},
    "state": {"metavar": "COLUMN", "help": "one row for each capture: its state"},
    "statuses": {
        "action": "append",
        "metavar": "MEANING=A,B",
        "help": "visits to nests: the labels that mean active, failed, successful or unknown, as failed=P,A",
    },
    "occasions": {
        "type": _occasions,
        "metavar": "UNIT|A,B",
        "help": "year, month, week or day; the occasions' times, dates or names; or headings, for times in headings",
    },
    "breaks": {"type": names_in, "metavar": "A,B", "help": "the start of each occasion, and the end of the last"},
    "sessions": {
        "type": _sessions,
        "metavar": "COLUMN|UNIT|DAYS",
        "help": "a robust design's sessions: their column; year, month or week; or the least gap between two, in days",
    },
    "season_start": {"metavar": "MONTH", "help": "the month in which a year starts; for nests, day 1, as 04-20"},
    "date_format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%Y, or excel"},
    "detected": {"type": _flag_column, "metavar": "COLUMN", "help": "yes if the row is a detection; or COLUMN=A,B"},
    "lost": {"type": _flag_column, "metavar": "COLUMN", "help": "yes if lost on that capture; or COLUMN=A,B"},
    "unmarked": {"type": names_in, "metavar": "A,B", "help": "ids that name no animal, whose rows are left out"},
    "header": {"type": _yes_or_no, "metavar": "yes|no", "help": "whether a table has a row of headings"},
    "encoding": {"help": "the file's text encoding, where it cannot be told"},
    "format": {"help": "csv, xlsx, inp, headed, biomeco or r, where it cannot be told"},
    "sep": {"type": _separator, "help": "the separator of cells, where it cannot be told"},
    "decimal": {"help": "the decimal mark, where it cannot be told"},
    "name": {"help": "the data frame of an .RData file"},
    "sheet": {"help": "the sheet of a workbook"},
}
SPELL_OPTIONS: dict[str, dict[str, Any]] = {
    "entry": {"metavar": "COLUMN", "help": "the time or date at which following began (default: entry)"},
    "exit": {"metavar": "COLUMN", "help": "that at which it ended, or the death was found (default: exit)"},
    "fate": {"metavar": "COLUMN", "help": "dead or censored (default: fate)"},
    "dead": {"type": names_in, "metavar": "A,B", "help": "the fates that are deaths, if they are spelled otherwise"},
    "step": {"type": float, "metavar": "LENGTH", "help": "the length of an interval; for dates, in days (default: 1)"},
}
_AS_IN_RMARK = {"intervals": ["--time-intervals"]}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="capture histories: .inp, CSV, text, .xlsx or .rds")
    reading = parser.add_argument_group("reading the file")
    for name, settings in READ_OPTIONS.items():
        reading.add_argument(flag_of(name), *_AS_IN_RMARK.get(name, ()), **settings)
    spells = parser.add_argument_group("known fates", "any of these reads a row for each spell of following an animal")
    for name, settings in SPELL_OPTIONS.items():
        spells.add_argument(flag_of(name), **settings)


def read_data(args: argparse.Namespace, layout: str = "live") -> "CaptureData":
    """The data of the file. `layout` is that of the family, which holds unless the command gives another."""
    options = read_options(args)
    if not options.keys() & SPELL_OPTIONS.keys():
        return cmr.read(args.file, **(options if layout == "live" else {"layout": layout} | options))
    if unused := [name for name in options if name not in signature(cmr.known_fate_histories).parameters]:
        raise DataError(f"{flag_of(unused[0])} is not for a table of entries, exits and fates. Leave it out.")
    return cmr.known_fate_histories(args.file, **options)


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read`, or of `known_fate_histories`, that the command line gives."""
    options = {name: value for name in READ_OPTIONS | SPELL_OPTIONS if (value := getattr(args, name)) is not None}
    if "groups" in options:
        options["groups"] = _groups(options["groups"])
    if "statuses" in options:
        options["statuses"] = _statuses(options["statuses"])
    return options


def _statuses(given: list[str]) -> dict[str, list[str]]:
    statuses: dict[str, list[str]] = {}
    for meaning, has_labels, labels in (text.partition("=") for text in given):
        if not has_labels:
            raise DataError("give each --statuses as MEANING=LABEL,LABEL, such as failed=P,A")
        statuses.setdefault(meaning.strip(), []).extend(names_in(labels))
    return statuses


def _groups(given: list[str]) -> dict[str, list[str] | None] | list[str]:
    if not any("=" in text for text in given):
        return [name for text in given for name in names_in(text)]
    if not all("=" in text for text in given):
        raise DataError("give every --groups as NAME=LEVEL,LEVEL, or every one as column names")
    return {name.strip(): names_in(levels) for name, _, levels in (text.partition("=") for text in given)}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
