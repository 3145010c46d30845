"""Find what is out of date in a page, and bring it up to date."""

from difflib import unified_diff
from pathlib import Path

from scripts.manual import comparing, pages, running
from scripts.manual.running import Outcome


def stale(page: Path) -> list[str]:
    """A line or a diff for each output and figure that the examples no longer give."""
    faults = []
    for outcome in running.run(page):
        example = outcome.example
        if not _is_printed(outcome):
            lines = unified_diff(example.shown.splitlines(), outcome.printed.splitlines(), "shown", "now", lineterm="")
            faults.append("\n".join([f"{example.place}:", *lines]))
        faults += [
            f"{example.place}: {path.name} is not the figure that is drawn now"
            for path, figure in zip(example.figures, outcome.figures, strict=True)
            if not comparing.shows(path, figure, "sampled" in example.options)
        ]
    return faults


def refresh(page: Path, everything: bool) -> None:
    """Rewrite what is stale or, with `everything`, also what differs only in its last digits or its looks."""
    outcomes = running.run(page)
    pages.write_outputs(
        page, [(each.example, each.printed) for each in outcomes if everything or not _is_printed(each)]
    )
    for outcome in outcomes:
        for path, figure in zip(outcome.example.figures, outcome.figures, strict=True):
            if everything or not comparing.shows(path, figure, "sampled" in outcome.example.options):
                comparing.save(figure, path)


def _is_printed(outcome: Outcome) -> bool:
    return comparing.alike(outcome.example.shown, outcome.printed, "sampled" in outcome.example.options)
