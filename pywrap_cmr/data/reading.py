"""Read capture data from a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.data.capture_data import CaptureData
from pywrap_cmr.data.inp import read_inp
from pywrap_cmr.data.table import Origin, Table


def read(path: str | os.PathLike[str], **options: Any) -> CaptureData:
    """Read a MARK .inp file or a CSV file; the options are those of `CaptureData`."""
    file = Path(path)
    if file.suffix == ".inp":
        table, options = read_inp(file.read_text(), Origin(file.name, "line", path=file), options)
    else:
        frame = pd.read_csv(file, dtype={"ch": str})
        table = Table(frame, Origin(file.name, "line", np.arange(2, len(frame) + 2), file))
    return CaptureData(table, **options)
