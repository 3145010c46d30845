"""Nests from RMark's columns, from MARK's .inp files and from tables of visits."""

import warnings

import pandas as pd
import pytest

import pywrap_cmr as cmr

DAYS = ["FirstFound", "LastPresent", "LastChecked", "Fate"]
VISITS = [
    ("N1", "2023-05-12", "Depredated", None),
    ("N1", "2023-05-02", "incubating", 4),
    ("N2", "2023-05-05", "eggs", 10),
    ("N1", "2023-05-08", "incubating", None),
    ("N2", "2023-05-20", "fledged", None),
    ("N3", "2023-05-06", "eggs", 1),
    ("N3", "2023-05-09", "eggs", None),
    ("N3", "2023-05-15", "?", None),
]


def visits(rows=VISITS, **options):
    return cmr.CaptureData(pd.DataFrame(rows, columns=["nest", "date", "status", "NestAge"]), layout="nest", **options)


def nests(*rows, **options):
    return cmr.CaptureData(pd.DataFrame(rows, columns=["nest", *DAYS]), layout="nest", **options)


def days(data):
    return data.frame[DAYS].to_numpy().tolist()


def test_visits_in_any_order_give_each_nests_days_and_age():
    data = visits(season_start="1 May")
    assert days(data) == [[2, 8, 12, 1], [5, 20, 20, 0], [6, 9, 9, 0]]
    assert list(data.frame["AgeDay1"]) == [3, 6, -4]
    assert "N3" in data.check().to_string()


def test_the_season_starts_with_the_first_visit_unless_it_is_stated():
    assert days(visits())[0] == [1, 7, 11, 1]


def test_years_share_a_season_and_a_name_used_again_is_another_nest():
    next_year = [("N1", "2024-04-30", "eggs", 0), ("N1", "2024-05-04", "failed", None)]
    frame = visits([*VISITS, *next_year]).frame
    assert frame.loc[frame["nest"] == "N1", ["year", *DAYS]].to_numpy().tolist() == [
        [2023, 3, 9, 13, 1],
        [2024, 1, 1, 5, 1],
    ]


def test_a_southern_season_runs_over_the_new_year():
    rows = [("A", "2022-12-28", "eggs", 0), ("A", "2023-01-03", "eggs", None), ("A", "2023-01-06", "failed", None)]
    assert days(visits([*rows, ("B", "2023-01-02", "eggs", 0), ("B", "2023-01-09", "fledged", None)])) == [
        [1, 7, 10, 1],
        [6, 13, 13, 0],
    ]


def test_labels_of_ones_own_must_be_explained():
    rows = [("A", 1, "E", 0), ("A", 5, "P", None), ("B", 2, "E", 0), ("B", 9, "hatched", None), ("B", 12, "U", None)]
    with pytest.raises(cmr.DataError, match="statuses="):
        visits(rows)
    labels = {"active": "E", "failed": ["P"], "successful": ["hatched"], "unknown": "U"}
    assert days(visits(rows, statuses=labels)) == [[1, 1, 5, 1], [2, 9, 9, 0]]


@pytest.mark.parametrize(
    ("visit", "fault"),
    [
        (("N1", "2023-05-14", "eggs", None), "N1.*active on the day that it is found to have failed, or later"),
        (("N2", "2023-05-24", "eggs", None), "N2.*active after it has succeeded"),
        (("N2", "2023-05-24", "failed", None), "N2.*both fails and succeeds"),
        (("N3", None, "eggs", None), "N3.*'date' is missing"),
    ],
)
def test_an_impossible_visit_names_its_nest(visit, fault):
    with pytest.raises(cmr.DataError, match=fault):
        visits([*VISITS, visit])


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        ((5, 12, 9, 1), "last present on day 12, after it is last checked on day 9"),
        ((5, 4, 9, 1), "last present on day 4, before it is found on day 5"),
        ((0, 4, 9, 1), "'FirstFound' is '0'"),
        ((2, 4.5, 9, 1), "'LastPresent' is '4.5'"),
        ((2, 4, 9, 2), "'Fate' is '2'"),
        ((2, 4, None, 1), "'LastChecked' is missing"),
    ],
)
def test_an_impossible_record_names_its_nest(record, fault):
    with pytest.raises(cmr.DataError, match=f"nest 'K7'.*{fault}"):
        nests(("K1", 1, 9, 9, 0), ("K7", *record))


def test_a_failure_with_no_day_to_fail_on_is_left_out_with_a_warning():
    with pytest.warns(cmr.CMRWarning, match="K7.*left out"):
        assert days(nests(("K1", 1, 9, 9, 0), ("K7", 2, 6, 6, 1), ("K8", 2, 6, 8, 1))) == [[1, 9, 9, 0], [2, 6, 8, 1]]


def test_a_success_that_is_checked_later_counts_until_it_was_last_present():
    with pytest.warns(cmr.CMRWarning, match="K1.*checked after it was last present"):
        assert days(nests(("K1", 1, 9, 12, 0), ("K8", 2, 6, 8, 1)))[0] == [1, 9, 9, 0]


def test_fates_that_are_1_for_success_are_refused():
    with pytest.raises(cmr.DataError, match="look reversed"):
        nests(("K1", 1, 9, 13, 0), ("K2", 2, 20, 20, 1), ("K3", 2, 21, 21, 1))


def test_visits_read_as_captures_point_to_the_layout():
    with pytest.raises(cmr.DataError, match="layout='nest'"):
        cmr.CaptureData(pd.DataFrame(VISITS, columns=["Nest", "date", "status", "age"]))


def test_marks_file_with_groups_names_and_covariates(tmp_path):
    path = tmp_path / "nests.inp"
    path.write_bytes(
        b"Nest Survival Group=1;\r\n/* A1 */ 1 9 9 0 2 3 0.5;\r\n/* A2 */ 5 5 9 1 1 -2 0.7;\r\n"
        b"Nest survival group = 2 ;\r\n/* B1 */ 4 8 11 1 3 0 0.1;\r\n"
    )
    data = cmr.read(path, covariates=["AgeDay1", "cover"], groups={"site": ["east", "west"]})
    assert days(data) == [[1, 9, 9, 0], [5, 5, 9, 1], [4, 8, 11, 1]]
    assert (list(data.counts), list(data.initial_age)) == ([2, 1, 3], [3, 2, 3])
    assert list(data.frame["site"]) == ["east", "east", "west"]
    path.write_bytes(path.read_bytes().replace(b"4 8 11", b"4 12 11"))
    with pytest.raises(cmr.DataError, match=r"line 5 of nests.inp: nest 'B1'"):
        cmr.read(path, covariates=["AgeDay1", "cover"])


def test_nests_come_back_from_an_inp_file(tmp_path):
    data = visits(season_start="1 May")
    data.to_inp(tmp_path / "nests.inp")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = cmr.read(tmp_path / "nests.inp")
    assert (days(again), list(again.initial_age)) == (days(data), [4, 10, 1])


def test_a_nest_found_before_the_stated_season_is_pointed_out():
    with pytest.warns(cmr.DataWarning, match="nest 'N1': it is found before day 1, so it is put on day 364"):
        visits(season_start="4 May")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        visits(season_start="1 January")
