import csv

import openpyxl
import pandas as pd
import pytest

from pywrap_cmr.data import read
from pywrap_cmr.errors import DataError
from pywrap_cmr.files import write_table, written_whole

LABELS = pd.DataFrame({"=name": ["=1+1", "@x", "-1+2", "-1.5", "#N/A"], "value": [-1, 2, 3, 4, 5]})


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), written_whole(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    with written_whole(path) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new", [path])


def test_no_output_overwrites_an_input_under_any_name(tmp_path):
    source, link, other = (tmp_path / name for name in ("owls.csv", "link.csv", "other.csv"))
    source.write_text("ch\n011\n")
    other.write_text("kept")
    link.symlink_to(source)
    data = read(source)
    for write in (data.to_csv, data.to_inp, lambda path: write_table(LABELS, path)):
        for path in (source, link):
            with pytest.raises(DataError, match="overwrite"):
                write(path)
    with pytest.raises(DataError, match="overwrite"):
        write_table(LABELS, other, inputs=[other])
    assert (source.read_text(), other.read_text()) == ("ch\n011\n", "kept")


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(DataError, match="does not exist"):
        write_table(LABELS, tmp_path / "absent" / "a.csv")
    with pytest.raises(DataError, match="folder"):
        write_table(LABELS, tmp_path)


def test_labels_stay_text_in_csv(tmp_path):
    write_table(LABELS.set_index("=name"), tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "'@x", "'-1+2", "-1.5", "#N/A"]
    assert rows[1][1] == "-1"


def test_labels_stay_text_in_xlsx(tmp_path):
    write_table(LABELS, tmp_path / "a.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in ["=name", *LABELS["=name"]]]


def test_a_worksheet_refuses_a_time_zone(tmp_path):
    with pytest.raises(DataError, match="time zone of the column 'when'"):
        write_table(pd.DataFrame({"when": pd.to_datetime(["2020-01-01"], utc=True)}), tmp_path / "out.xlsx")
