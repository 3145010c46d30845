"""Digits, headings and blanks on the page, and the workbook."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pywrap_cmr as cmr
from pywrap_cmr.report.standard.forest import row_labels
from tests.report.reader import Page


def shown(frame, folder):
    report = cmr.Report("Birds")
    report.table(frame, "A table.")
    return Page(report.write(folder / "table.html"))


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.56024, 0.02513, 0.51055, 0.60876), ["0.560", "0.025", "0.511", "0.609"]),
        ((0.71818, 0.15555, 0.36104, 0.91996), ["0.72", "0.16", "0.36", "0.92"]),
        ((0.5, 0.0996, 0.31, 0.69), ["0.50", "0.10", "0.31", "0.69"]),
        ((0.9, 0.21, 0.0031, 0.9996), ["0.90", "0.21", "0.003", "0.9996"]),
        ((0.077, 0.051, 1e-9, 0.185), ["0.077", "0.051", "0.000", "0.185"]),
        ((-0.001, 0.52, -1.02, 1.018), ["0.00", "0.52", "−1.02", "1.02"]),
        ((123456.7, 23456.7, 101.3, 187654.3), ["123,000", "23,000", "101", "188,000"]),
        ((3.21e-11, 1.14e-11, 1e-11, 5.5e-11), ["3.2e−11", "1.1e−11", "1.0e−11", "5.5e−11"]),
        ((12.0, np.inf, -np.inf, np.inf), ["12.0", "∞", "−∞", "∞"]),
    ],
)
def test_a_row_has_the_digits_of_its_standard_error(numbers, expected, tmp_path):
    frame = pd.DataFrame([numbers], columns=["estimate", "se", "lcl", "ucl"])
    assert shown(frame, tmp_path).table() == [["Estimate", "SE", "Lower limit", "Upper limit"], expected]


def test_values_without_an_error_say_why(tmp_path):
    rows = [(0.0, 0, 0, 0, "fixed"), (1 - 1e-9, *[np.nan] * 3, "boundary"), (0.731, *[np.nan] * 3, "not estimable")]
    page = shown(pd.DataFrame(rows, columns=["estimate", "se", "lcl", "ucl", "status"]), tmp_path)
    assert page.table()[1:] == [
        ["0", "", "", "", "fixed"],
        ["1.000", "–", "–", "–", "on a boundary"],
        ["–", "–", "–", "–", "not estimable"],
    ]
    assert page.sheet("A table")[3][0] is None


def test_a_covariate_is_not_taken_for_the_statistic_of_its_name(tmp_path):
    frame = pd.DataFrame({"k": [1.5], "weight": [0.00004], "marked_as": ["young"], "estimate": [0.5], "se": [0.1]})
    assert shown(frame, tmp_path).table() == [
        ["k", "Weight", "Marked as", "Estimate", "SE"],
        ["1.5", "4e-05", "young", "0.50", "0.10"],
    ]


@pytest.mark.parametrize(("c_hat", "name"), [(1, "AICc"), (2, "QAICc")])
def test_a_ranking_has_the_usual_symbols(c_hat, name, tmp_path):
    header, best, other = shown(cmr.rank_models([100, 150], [2, 3], 1e9, c_hat=c_hat), tmp_path).table()
    assert header == ["Model", "K", name, f"Δ{name}", f"{name} weight", "Deviance"]
    assert (best[3:5], other[3:5]) == (["0.00", "1.000"], [f"{50 / c_hat + 2:.2f}", "< 0.001"])


def test_a_level_in_the_first_figure_has_its_variable_only_if_it_needs_it():
    levels = {
        "river": ["Avon", "Wye"],
        "sex": ["F", "M"],
        "wet": [True, False],
        "stratum": "A",
        "tostratum": ["B", "C"],
    }
    assert row_labels(pd.DataFrame(levels).assign(estimate=0.5)) == [
        "Avon, sex F, wet TRUE, A → B",
        "Wye, sex M, wet FALSE, A → C",
    ]


def test_the_m_array_is_blank_only_where_nothing_can_be(tmp_path):
    data = cmr.CaptureData(pd.DataFrame({"ch": ["1100", "1001", "0110", "0011", "1000"], "freq": [5, 2, 4, 3, 6]}))
    page = Page.of(cmr.CJS(data).fit("python"), tmp_path)
    assert page.table("The m-array") == [
        ["Time", "Released", "2", "3", "4", "Never again"],
        ["1", "13", "5", "0", "2", "6"],
        ["2", "9", "", "4", "0", "5"],
        ["3", "7", "", "", "3", "4"],
    ]


def test_a_recovery_matrix_has_no_columns_of_recaptures(tmp_path):
    histories = {"110000": 5, "100001": 2, "100000": 40, "001100": 4, "001000": 30, "000011": 3, "000010": 20}
    data = cmr.CaptureData(pd.DataFrame(histories.items(), columns=["ch", "freq"]), layout="live-dead")
    assert Page.of(cmr.Brownie(data).fit("python"), tmp_path).table("The m-array")[1:] == [
        ["1", "47", "5", "0", "2", "40"],
        ["2", "34", "", "4", "0", "30"],
        ["3", "23", "", "", "3", "20"],
    ]


def test_a_wide_m_array_is_summed_on_the_page_and_whole_in_the_workbook(tmp_path):
    histories = {"AB": 5, "A0A": 3, "A" + "0" * 10 + "B": 2, "A": 7, "0" * 13 + "BA": 4}
    frame = pd.DataFrame({"ch": [own.ljust(15, "0") for own in histories], "freq": list(histories.values())})
    page = Page.of(cmr.Multistate(cmr.CaptureData(frame)).fit("python", starts=1), tmp_path, goodness_of_fit=False)
    header, first, *between, last = page.table("Releases at each occasion")
    assert [row[:2] for row in between] == [["2", "B"], ["3", "A"], ["12", "B"]]
    assert header[3:] == [*(f"After {n}" for n in range(1, 8)), "After 8 or more", "Never again"]
    assert first == ["1", "A", "17", "5", "3", "0", "0", "0", "0", "0", "2", "7"]
    assert last == ["14", "B", "4", "4", *[""] * 7, "0"]
    assert page.table("Recaptures, by")[1:] == [["A", "3", "7"], ["B", "4", "0"]]
    whole = dict(zip(*page.sheet("The m-array")[:2], strict=True))
    assert (whole["2:B"], whole["3:A"], whole["12:B"], len(whole)) == (5, 3, 2, 2 + 1 + 28 + 1)


def test_the_workbook_has_every_row_and_digit_and_no_formula(tmp_path):
    frame = pd.DataFrame({"site": ["=1+1", "a\x07b", *["x"] * 598], "estimate": 0.123456789, "se": 0.1})
    page = shown(frame, tmp_path)
    rows = page.sheet("A table")
    assert rows[:3] == [["Site", "Estimate", "SE"], ["=1+1", 0.123456789, 0.1], ["a b", 0.123456789, 0.1]]
    assert len(rows) == 601 and page.workbook.worksheets[1]["A4"].data_type == "s"


def test_only_the_workbook_in_a_page_cuts_a_huge_table(tmp_path, monkeypatch):
    monkeypatch.setattr("pywrap_cmr.report.workbook._MOST_CELLS_IN_A_PAGE", 10)
    report = cmr.Report("")
    report.table(pd.DataFrame({"a": range(9), "b": 1}), "Huge.")
    assert len(Page(report.write(tmp_path / "a.html")).sheet("Huge. This sheet has only part of its 9 rows")) == 1 + 5
    assert openpyxl.load_workbook(report.write(tmp_path / "a.xlsx")).worksheets[1].max_row == 3 + 9


def test_python_writes_the_workbook_that_the_page_holds(models, tmp_path):
    book = openpyxl.load_workbook(models.report(tmp_path / "tables.xlsx", validate=False))
    linked = Page.of(models, tmp_path).workbook
    assert [list(sheet.values) for sheet in book] == [list(sheet.values) for sheet in linked]
    assert [row[0] for row in book["Contents"].iter_rows(min_row=4, values_only=True)] == book.sheetnames[1:]
    ranking = next(sheet for sheet in book if "models" in sheet.title)
    assert ranking["D4"].value == pytest.approx(models.best.aicc, rel=1e-12)


def test_one_report_is_always_the_same_file(tmp_path):
    """The archive of a workbook would otherwise hold the time of writing."""
    frame = pd.DataFrame({"n": [1]})
    first = shown(frame, tmp_path)
    assert shown(frame, tmp_path).markup == first.markup
    report = cmr.Report("")
    report.table(frame)
    with zipfile.ZipFile(report.write(tmp_path / "n.xlsx")) as archive:
        assert {item.date_time[0] for item in archive.infolist()} == {1980}
        assert b"dcterms:modified" not in archive.read("docProps/core.xml")


@pytest.mark.parametrize("beside", [{"ring": ["a", "b"]}, {"estimate": [0.1, 0.2], "se": [0.01, 0.02]}])
def test_a_users_own_column_status_keeps_its_name_its_place_and_its_values(beside, tmp_path):
    report = cmr.Report("Birds")
    report.table(pd.DataFrame({"status": ["ok", "injured"], **beside}))
    sheet = openpyxl.load_workbook(report.write(tmp_path / "birds.xlsx")).worksheets[1]
    assert [cell.value for cell in sheet["A"]][-3:] == ["Status", "ok", "injured"]
    assert ">Status<" in report._repr_html_() and ">ok<" in report._repr_html_()
