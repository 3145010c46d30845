"""Reading an example, and copying its files."""

import filecmp
import os
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, overload

from pywrap_cmr.errors import DataError
from pywrap_cmr.examples.catalogue import EXAMPLES, Example, named
from pywrap_cmr.spelling import checks_keywords

if TYPE_CHECKING:
    import pandas as pd

    from pywrap_cmr.data import CaptureData


@overload
def example(name: None = None) -> "pd.DataFrame": ...
@overload
def example(name: str, folder: str | PathLike[str] | None = None) -> "CaptureData": ...
@checks_keywords
def example(name: str | None = None, folder: str | PathLike[str] | None = None) -> "CaptureData | pd.DataFrame":
    """A small simulated data set that ships with the package. No real animal is in any of them.

    Parameters
    ----------
    name
        Such as ``"dippers"``. With none, the result is a table of the examples, by name: each one's `family`, `file`
        and `shape`, the options for `reading` it, the keywords of its `model`, its `truth` and a `remark`.
    folder
        Also copy the example's files into this folder. A file of the same name is never replaced.
    """
    import pandas as pd  # here, so that `cmr example` lists the examples at once

    from pywrap_cmr.data import known_fate_histories, read

    if name is None:
        if folder is not None:
            raise DataError(f"Name the example to copy: one of {', '.join(EXAMPLES)}.")
        columns = ["family", "file", "shape", "reading", "model", "truth", "remark"]
        rows = [[getattr(entry, column) for column in columns] for entry in deepcopy(list(EXAMPLES.values()))]
        return pd.DataFrame(rows, pd.Index(list(EXAMPLES), name="name"), columns)
    chosen = named(name)
    path = chosen.files[0] if folder is None else copied(chosen, folder)[0]
    return known_fate_histories(path, **chosen.reading) if "entry" in chosen.reading else read(path, **chosen.reading)


def copied(chosen: Example, folder: str | PathLike[str]) -> list[Path]:
    """Copy an example's files, and give their paths. An equal file is left, and any other stops the copying."""
    folder = Path(folder).expanduser()
    targets = {source: folder / source.name for source in chosen.files}
    try:
        for source, target in targets.items():
            if os.path.lexists(target) and not (target.is_file() and filecmp.cmp(source, target, shallow=False)):
                raise DataError(
                    f"{target} exists, and is not the example's file. Nothing was written. Choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for source, target in targets.items():
            if not target.exists():
                with target.open("xb") as stream:
                    stream.write(source.read_bytes())
    except OSError as error:
        raise DataError(f"Cannot write into {folder}: {error.strerror or error}. Choose another folder.") from error
    return list(targets.values())
