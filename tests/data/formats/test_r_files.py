"""Data frames that R itself saved."""

import datetime
import types

import pandas as pd
import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.data import read
from pywrap_cmr.data.formats.r import frames
from pywrap_cmr.errors import DataError, DataWarning

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("error")]


def rows(data):
    return [["missing" if pd.isna(cell) else cell for cell in row] for row in data.frame.astype(object).to_numpy()]


def test_frames_saved_by_r_keep_their_levels(tmp_path):
    rbridge.evaluate(
        """
        owls <- data.frame(ch = c("011", "110"), sex = factor(c("M", NA), c("M", "F")), n1 = c(NA, 2L),
                           young = c(TRUE, FALSE), day = as.Date(c("2001-02-03", NA)), row.names = c("a", "b"))
        other <- owls[1, ]
        tibble <- structure(owls, class = c("tbl_df", "tbl", "data.frame"))
        saveRDS(tibble, file.path(folder, "owls.rds"))
        saveRDS(1:3, file.path(folder, "vector.rds"))
        save(owls, other, file = file.path(folder, "both.RData"), envir = environment())
        """,
        folder=str(tmp_path),
    )
    data = read(tmp_path / "owls.rds")
    assert rows(data) == [
        ["011", 1, "M", "missing", True, pd.Timestamp("2001-02-03")],
        ["110", 1, "missing", 2, False, "missing"],
    ]
    assert data.covariates["sex"].cat.categories.tolist() == ["M", "F"]
    assert read(tmp_path / "both.RData", name="owls") == data
    with pytest.raises(DataError, match="name="):
        read(tmp_path / "both.RData")
    with pytest.raises(DataError, match="no data frame"):
        read(tmp_path / "vector.rds")


def test_matrices_in_a_frame_saved_by_r(tmp_path):
    rbridge.evaluate(
        """
        voles <- data.frame(ch = c("011", "110", "101"), mass = c(10, 20, 30), row.names = c("a", "b", "c"))
        voles$z <- scale(voles$mass)
        voles$named <- scale(voles["mass"])
        voles$size <- cbind(tail = c(1L, NA, 3L), ear = 4:6)
        saveRDS(voles, file.path(folder, "voles.rds"))
        """,
        folder=str(tmp_path),
    )
    assert read(tmp_path / "voles.rds").covariates.fillna(0).to_dict("list") == {
        "mass": [10, 20, 30], "z": [-1, 0, 1], "named": [-1, 0, 1], "size.tail": [1, 0, 3], "size.ear": [4, 5, 6],
    }  # fmt: skip


VOLES = r"""voles <- data.frame(ch = c("011", "110"), mass = c(NA, 20.25), ticks = c(-3L, NA), old = c(NA, TRUE),
                               site = c("Pr\u00e9 \"a\"?", "b\\?c"));"""


@pytest.mark.parametrize(
    "saving",
    [
        "saveRDS(voles, path, compress = FALSE)",
        "saveRDS(voles, path, version = 2, compress = 'bzip2')",
        "saveRDS(voles, path, ascii = TRUE)",
        "to <- file(path, 'w'); serialize(voles, to, ascii = NA, version = 2); close(to)",
        "saveRDS(list(title = 'voles', voles = voles), path)",
        "writeBin(serialize(voles, NULL, xdr = FALSE), path)",
        "save(voles, file = path, ascii = TRUE, envir = environment())",
        "f <- compiler::cmpfun(function(x) for (i in x) i + 1); save(f, voles, file = path, envir = environment())",
    ],
)
def test_every_way_of_saving_gives_the_same_frame(tmp_path, saving):
    rbridge.evaluate(VOLES + saving, path=str(path := tmp_path / "voles.rds"))
    assert rows(read(path)) == [
        ["011", 1, "missing", -3, "missing", 'Pr\u00e9 "a"?'],
        ["110", 1, 20.25, "missing", True, "b\\?c"],
    ]
    path.write_bytes(path.read_bytes()[:90])
    with pytest.raises(DataError, match="not a readable"):
        read(path)


@pytest.mark.parametrize("saving", ["saveRDS(voles, path,", "save(voles, file = path, envir = environment(),"])
def test_a_file_that_r_packed_with_zstd(tmp_path, saving):
    if not rbridge.evaluate("getRversion() >= '4.5'")[0]:
        pytest.skip("this R cannot write zstd, which came with R 4.5")
    rbridge.evaluate(f"{VOLES}{saving} compress = 'zstd')", path=str(path := tmp_path / "voles.rds"))
    assert path.read_bytes().startswith(b"(\xb5/\xfd")
    assert [row[:4] for row in rows(read(path))] == [["011", 1, "missing", -3], ["110", 1, 20.25, "missing"]]
    path.write_bytes(path.read_bytes()[:90])
    with pytest.raises(DataError, match="not a readable"):
        read(path)


@pytest.mark.parametrize("numbers", ["c(1.5, 1e5, 120000, 1e-4, 0.1 + 0.2)", "c(7L, -200L)"])
def test_numbers_made_text_are_spelled_as_r_spells_them(tmp_path, numbers):
    code = f"saveRDS(data.frame(ch = '11', tag = as.character({numbers})), path); as.character({numbers})"
    in_r = rbridge.evaluate(code, path=str(tmp_path / "a.rds"))
    assert read(tmp_path / "a.rds", id="tag").frame["tag"].tolist() == list(in_r)


@pytest.mark.parametrize("kind", ["as.POSIXct", "as.POSIXlt"])
def test_times_stay_in_their_own_zone(tmp_path, kind):
    code = f"d <- data.frame(ch = c('11', '10')); d$at <- {kind}(c('2001-12-31 23:30', NA), tz = 'Pacific/Auckland');"
    rbridge.evaluate(code + "saveRDS(d, path)", path=str(tmp_path / "a.rds"))
    assert [row[2] for row in rows(read(tmp_path / "a.rds"))] == [pd.Timestamp("2001-12-31 23:30"), "missing"]


def test_times_before_1970_where_the_system_has_none(tmp_path, monkeypatch):
    """As on Windows. Britain was on double summer time in June 1944, two hours ahead of Greenwich."""

    def refuse(seconds):
        raise OSError(22, "Invalid argument")

    monkeypatch.setattr(frames, "datetime", types.SimpleNamespace(datetime=types.SimpleNamespace(fromtimestamp=refuse)))
    monkeypatch.setattr(frames.tzlocal, "get_localzone_name", lambda: "Europe/London")
    seconds = datetime.datetime(1944, 6, 5, 23, tzinfo=datetime.UTC).timestamp()
    code = "saveRDS(data.frame(ch = c('11', '10'), at = .POSIXct(c(seconds, NA))), path)"
    rbridge.evaluate(code, seconds=seconds, path=str(tmp_path / "a.rds"))
    assert [row[2] for row in rows(read(tmp_path / "a.rds"))] == [pd.Timestamp("1944-06-06 01:00"), "missing"]


def test_a_repeated_heading_is_named(tmp_path):
    code = "saveRDS(data.frame(ch = '11', x = 1, x = 2, check.names = FALSE), path)"
    rbridge.evaluate(code, path=str(tmp_path / "a.rds"))
    with pytest.warns(DataWarning, match="more than one column called 'x'"):
        assert rows(read(tmp_path / "a.rds")) == [["11", 1, 2]]


def test_integers_of_64_bits_keep_their_values(tmp_path):
    rbridge.evaluate(
        """
        halves <- writeBin(c(1234L, 0L, 5L, 2L, 0L, NA), raw(), endian = "little")
        fish <- data.frame(ch = c("101", "110", "011"))
        fish$tag <- structure(readBin(halves, "double", 3, endian = "little"), class = "integer64")
        saveRDS(fish, path)
        """,
        path=str(tmp_path / "fish.rds"),
    )
    assert [row[2] for row in rows(read(tmp_path / "fish.rds"))] == [1234, 5 + 2 * 2**32, "missing"]
