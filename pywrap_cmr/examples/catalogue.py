"""What each example is, how its file is read, and the values from which it was simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pywrap_cmr.errors import DataError

FOLDER = Path(__file__).with_name("files")


@dataclass(frozen=True)
class Example:
    """A simulated study.

    Attributes
    ----------
    file, shape
        The name of the file, whose stem names the example, and how it is laid out.
    family, model
        The class and the keywords of the model from which the data were drawn.
    truth
        For each parameter a number, numbers by level, or those by origin and then destination.
    reading
        The options with which the file is read: those of `known_fate_histories` if they have `entry`, or of `read`.
    remark
        What else was true of the animals.
    design_covariates
        The name of a second file, with a row for each year.
    """

    file: str
    shape: str
    family: str
    truth: Mapping[str, Any]
    reading: Mapping[str, Any] = field(default_factory=dict)
    model: Mapping[str, Any] = field(default_factory=dict)
    remark: str = ""
    design_covariates: str | None = None

    @property
    def name(self) -> str:
        return Path(self.file).stem

    @property
    def files(self) -> list[Path]:
        return [FOLDER / name for name in (self.file, self.design_covariates) if name]

    @property
    def true_values(self) -> str:
        """The truth in a line."""
        return "; ".join(f"{name} {_in_words(value)}" for name, value in self.truth.items())


def _in_words(value: Any) -> str:
    if not isinstance(value, Mapping):
        return f"{value:g}"
    parts = []
    for level, truth in value.items():
        cells = {f"{level} to {to}": x for to, x in truth.items()} if isinstance(truth, Mapping) else {level: truth}
        parts += [f"{number:g} ({cell})" for cell, number in cells.items()]
    return ", ".join(parts)


_PAIRS = {"layout": "live-dead"}
_MOVES = "~ -1 + stratum:tostratum"
_ALL = (
    Example(
        "dippers.inp",
        "MARK's histories, with a column of counts for each sex",
        "CJS",
        {"phi": {"Male": 0.65, "Female": 0.5}, "p": 0.8},
        {"groups": {"sex": ["Male", "Female"]}},
        {"phi": "~ sex"},
    ),
    Example(
        "swans.xlsx",
        "a spreadsheet with a row for each dated capture",
        "CJS",
        {
            "phi": {2015: 0.86, 2016: 0.73, 2017: 0.89, 2018: 0.57, 2019: 0.83, 2020: 0.77, 2021: 0.88},
            "p": {"Avon": 0.6, "Wye": 0.45},
        },
        {"id": "ring", "time": "date", "occasions": "year"},
        {"phi": "~ frost", "p": "~ river"},
        "The logit of phi is 2.3 - 0.05 frost. Four in five birds are ringed with a mate, which shares their fate and "
        "their captures, so c-hat is 1.8.",
        "winters.csv",
    ),
    Example(
        "geese.csv",
        "a column of histories at three sites",
        "Multistate",
        {
            "s": {"A": 0.8, "B": 0.7, "C": 0.65},
            "psi": {
                "A": {"A": 0.8, "B": 0.15, "C": 0.05},
                "B": {"A": 0.2, "B": 0.7, "C": 0.1},
                "C": {"A": 0.1, "B": 0.3, "C": 0.6},
            },
            "p": 0.6,
        },
        model={"s": "~ stratum", "psi": _MOVES},
    ),
    Example(
        "terns.csv",
        "a row for each sighting, with its year and colony",
        "Dispersal",
        {"s": 0.85, "pi": {"Bay": 0.1, "Cape": 0.2, "Isle": 0.35}, "mu": 0.5, "p": 0.7},
        {"id": "ring", "time": "year", "state": "colony"},
        {"pi": "~ stratum"},
    ),
    Example(
        "martins.csv",
        "histories whose states code breeding success and a change of barn",
        "BreedingDispersal",
        {"phi": {1: 0.35, 2: 0.55}, "d": {1: 0.4, 2: 0.1}, "b": 0.5, "p": 0.85},
        model={"phi": "~ success", "d": "~ success"},
        remark="States 1 and 2 are failure, 3 and 4 success. A change between odd and even is a change of barn.",
    ),
    Example(
        "owls.csv",
        "histories of birds ringed as chicks, and caught again only as breeders",
        "Recruitment",
        {"phi": 0.7, "alpha": {1: 0.3, 2: 0.6, 3: 1}, "p": 0.75},
        model={"alpha": "~ age", "full_age": 3},
    ),
    Example(
        "quail.csv",
        "a row for each radio-tagged bird: the weeks of its entry and exit, and its fate",
        "KnownFate",
        {"s": {"farm": 0.88, "scrub": 0.95}},
        {"id": "tag", "entry": "entry", "exit": "exit", "fate": "fate"},
        {"s": "~ habitat"},
    ),
    Example(
        "eiders.inp",
        "MARK's live-dead pairs",
        "LiveDead",
        {"s": 0.8, "r": 0.3, "f": 0.9, "p": 0.5},
        _PAIRS,
    ),
    Example("mallards.inp", "MARK's recovery matrix", "Brownie", {"s": 0.6, "f": 0.08}),
    Example(
        "trout.inp",
        "MARK's live-dead pairs, with a 2 for a fish that an angler released",
        "Barker",
        {"s": 0.65, "resight": 0.25, "resight_dying": 0.15, "r": 0.2, "f": 0.85, "come_back": 0.3, "p": 0.6},
        _PAIRS,
    ),
    Example(
        "cormorants.csv",
        "a column of live-dead pairs at two colonies",
        "MultistateLiveDead",
        {
            "s": {"A": 0.8, "B": 0.65},
            "r": 0.25,
            "psi": {"A": {"A": 0.9, "B": 0.1}, "B": {"A": 0.3, "B": 0.7}},
            "p": 0.6,
        },
        _PAIRS,
        {"s": "~ stratum", "psi": _MOVES},
    ),
    Example(
        "voles.csv",
        "a row for each animal, and a column for each night",
        "Closed",
        {"N": 150, "p": 0.25, "c": 0.45},
        model={"p": "~ c"},
    ),
    Example(
        "mice.csv",
        "a column of histories, with each animal's sex and mass",
        "Huggins",
        {"N": {"F": 90, "M": 110}, "p": {"F": 0.25, "M": 0.4}},
        model={"p": "~ sex"},
        remark="Mass has no effect.",
    ),
    Example("butterflies.inp", "MARK's histories", "POPAN", {"N": 500, "phi": 0.7, "pent": 0.125, "p": 0.45}),
    Example(
        "newts.csv",
        "a row for each animal, and a column for each year",
        "Pradel",
        {"phi": 0.7, "f": 0.38, "p": 0.5},
        {"occasions": "headings"},
        remark="The population starts at 150, and grows by 8% a year.",
    ),
    Example(
        "dolphins.csv",
        "a row for each dated sighting, on four days in each of five summers",
        "RobustDesign",
        {"s": 0.9, "leave": 0.2, "p": 0.35},
        {"id": "dolphin", "time": "date", "sessions": "year"},
        remark="There are 100 animals at the start, and 10 newcomers a year. Temporary emigration is random.",
    ),
    Example(
        "plovers.csv",
        "a row for each visit to a nest",
        "NestSurvival",
        {"s": {"open": 0.95, "sheltered": 0.98}},
        {"layout": "nest"},
        {"s": "~ cover", "period": 28},
    ),
)
EXAMPLES = {example.name: example for example in _ALL}


def named(name: object) -> Example:
    if (found := EXAMPLES.get(str(name).lower())) is None:
        hint = "".join(f" Did you mean {near}?" for near in get_close_matches(str(name).lower(), EXAMPLES, 1))
        raise DataError(f"There is no example {name!r}.{hint} The examples are {', '.join(EXAMPLES)}.")
    return found
