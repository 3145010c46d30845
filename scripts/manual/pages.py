"""A page of the manual as its examples, each with the output and the figures that are shown under it."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
DRAWN = ROOT / "docs" / "figures" / "drawn"

_OPTIONS = ("hidden", "sampled", "from", "lines")
_EXAMPLE = re.compile(
    r"^(?:<!-- output: (?P<options>[^\n]*) -->\n)?"
    r"```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?P<slot>(?:\n```output\n(?P<shown>.*?)^```\n)?)",
    re.MULTILINE | re.DOTALL,
)
_FIGURE = re.compile(r"^!\[[^\n]*\]\([./\w]*figures/drawn/([\w-]+\.png)\)$", re.MULTILINE)


@dataclass(frozen=True)
class Example:
    """A block of code. `slot` is the span of the page that holds its output, and `figures` are the files after it."""

    place: str
    language: str
    code: str
    options: dict[str, str]
    shown: str
    slot: tuple[int, int]
    figures: list[Path]

    @property
    def commands(self) -> list[str]:
        return re.split(r"(?<!\\)\n", self.code.strip())

    @property
    def is_run(self) -> bool:
        """All Python is run, and each block of the shell that has only `cmr` commands."""
        return self.language == "python" or all(command.startswith("cmr ") for command in self.commands)


def all_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def needs(page: Path) -> list[str]:
    """The R packages that a page names in a comment such as ``<!-- needs: TMB lme4 -->``."""
    return " ".join(re.findall(r"^<!-- needs: (.*) -->$", page.read_text(encoding="utf-8"), re.MULTILINE)).split()


def examples(page: Path) -> list[Example]:
    text = page.read_text(encoding="utf-8")
    blocks = list(_EXAMPLE.finditer(text))
    found = []
    for block, stop in zip(blocks, [*(block.start() for block in blocks[1:]), len(text)], strict=False):
        place = f"{page.name}, line {len(text[: block.start('code')].splitlines())}"
        options = dict(word.partition("=")[::2] for word in shlex.split(block["options"] or ""))
        if unknown := set(options) - set(_OPTIONS):
            raise ValueError(f"{place}: {min(unknown)!r} is not one of the options {', '.join(_OPTIONS)}")
        figures = [DRAWN / name for name in _FIGURE.findall(text, block.end(), stop)]
        shown, slot = block["shown"] or "", block.span("slot")
        found.append(Example(place, block["language"], block["code"], options, shown, slot, figures))
    return [example for example in found if example.is_run]


def write_outputs(page: Path, outputs: list[tuple[Example, str]]) -> None:
    text = page.read_text(encoding="utf-8")
    for example, output in sorted(outputs, key=lambda pair: pair[0].slot, reverse=True):
        start, stop = example.slot
        text = text[:start] + (f"\n```output\n{output}```\n" if output else "") + text[stop:]
    page.write_text(text, encoding="utf-8", newline="\n")
