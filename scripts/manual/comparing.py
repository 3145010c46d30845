"""Whether what a page shows is what its examples give, but for what differs between computers."""

import math
import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

_VERSION = re.compile(r"\b\d+\.\d+[.-]\d+(?![.\d])")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_CLOSE = {"rel_tol": 2e-5, "abs_tol": 2e-4}  # Optimisers stop in slightly different places.
_CLOSE_IF_SAMPLED = {"rel_tol": 0.5, "abs_tol": 0.1}  # A chain depends on every rounding, and so do its diagnostics.


def alike(shown: str, given: str, sampled: bool = False) -> bool:
    """The same words, and the same numbers to within their last digit. Spacing and version numbers may differ."""
    shown, given = _VERSION.sub("", shown), _VERSION.sub("", given)
    if _NUMBER.sub("#", shown).split() != _NUMBER.sub("#", given).split():
        return False
    return all(
        math.isclose(float(old), float(new), **(_CLOSE_IF_SAMPLED if sampled else _CLOSE))
        or abs(float(old) - float(new)) < 1.5 * _last_digit(old)
        for old, new in zip(_NUMBER.findall(shown), _NUMBER.findall(given), strict=True)
    )


def _last_digit(number: str) -> float:
    """What rounding the other way would add. A whole number is a count, and must be equal."""
    return 10.0 ** -len(number.partition(".")[2]) if "." in number and "e" not in number else 0.0


def description(figure: Figure) -> str:
    """A figure's words, and the means of what it plots. Its pixels differ between releases of matplotlib."""
    lines = [figure.get_suptitle(), *(text.get_text() for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        legend = axes.get_legend()
        lines += [axes.get_title(side) for side in ("left", "center")] + [axes.get_xlabel(), axes.get_ylabel()]
        lines += [text.get_text() for text in (*axes.texts, *(legend.get_texts() if legend else ()))]
        plotted = [*(line.get_xydata() for line in axes.lines), *(marks.get_offsets() for marks in axes.collections)]
        for points in (*plotted, axes.dataLim.get_points()):
            values = np.ma.masked_invalid(np.asarray(points, float))
            lines.append(" ".join(f"{mean:.3f}" for mean in values.mean(axis=0).compressed()))
    return "\n".join(filter(None, lines))


def save(figure: Figure, path: Path) -> None:
    """The file keeps its description, for `shows`."""
    figure.savefig(path, dpi=100, bbox_inches="tight", metadata={"Description": description(figure), "Software": None})


def shows(path: Path, figure: Figure, sampled: bool) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as image:
        return alike(image.info.get("Description", ""), description(figure), sampled)
