"""Data with sessions: how they are read, shown, pooled and written."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr
from pywrap_cmr import CaptureData, DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::pywrap_cmr.CMRWarning")

DATES = ["2001-05-01", "2001-05-02", "2001-05-04", "2002-05-11", "2002-05-12", "2004-06-01", "2004-06-02"]
SESSION, NIGHT = [0, 0, 0, 1, 1, 2, 2], [1, 2, 3, 1, 2, 1, 2]
HISTORIES = {"a": "1010001", "b": "0101100", "c": "0000110", "d": "1100000"}
DAYS_APART = [0, 0, 375, 0, 752, 0]


def captures(**by_occasion):
    """A row for each capture, with columns that are given for each occasion, in no order of time."""
    rows = [(name, k) for name, ch in HISTORIES.items() for k in (3, 6, 0, 2, 5, 1, 4) if ch[k] == "1"]
    columns = {column: [values[k] for _, k in rows] for column, values in by_occasion.items()}
    return pd.DataFrame({"tag": [name for name, _ in rows], **columns})


def named(*labels):
    return [labels[k] for k in SESSION]


def read(frame, **options):
    return CaptureData(frame, id="tag", time="when", **options)


@pytest.fixture
def untidy():
    frame = pd.DataFrame(
        {"ch": ["110.01", "01..10", "001100", "10.000", "000011"], "freq": [3, 2, -4, 1, 5], "sex": list("FMFMF")}
    )
    return CaptureData(frame, intervals=[0, 0.5, 0, 2, 0], begin_time=2001)


@pytest.mark.parametrize(
    ("columns", "options", "intervals", "start"),
    [
        ({"when": DATES}, {"sessions": "year"}, [0, 0, 1, 0, 2, 0], 2001),
        ({"when": DATES}, {"sessions": "year", "season_start": 6}, [0, 0, 1, 0, 3, 0], 2000),
        ({"when": DATES}, {"sessions": "month"}, [0, 0, 12, 0, 25, 0], 1),
        ({"when": DATES}, {"sessions": 3}, DAYS_APART, 1),
        ({"when": DATES}, {"sessions": 30, "intervals": [1, 2.5], "begin_time": 7}, [0, 0, 1, 0, 2.5, 0], 7),
        ({"when": DATES}, {"sessions": 30, "intervals": 1}, [0, 0, 1, 0, 1, 0], 1),
        ({"when": DATES, "trip": named("wet", "dry", "cold")}, {"sessions": "trip"}, DAYS_APART, 1),
        ({"when": DATES, "trip": named(1, 2, 3)}, {"sessions": "trip"}, DAYS_APART, 1),
        ({"when": DATES, "Year": named(2000, 2001, 2003)}, {"sessions": "year"}, [0, 0, 1, 0, 2, 0], 2000),
        ({"when": NIGHT, "trip": named(1998, 1999, 2003)}, {"sessions": "trip"}, [0, 0, 1, 0, 4, 0], 1998),
        ({"when": range(1, 8), "trip": named("a", "b", "c")}, {"sessions": "trip"}, [0, 0, 1, 0, 1, 0], 1),
        ({"when": [1, 2, 3, 31, 32, 91, 92]}, {"sessions": 10}, [0, 0, 30, 0, 60, 0], 1),
        (
            {"when": [150, 151, 152, 160, 161, 140, 141], "year": named(2001, 2002, 2003)},
            {"sessions": "year"},
            [0, 0, 1, 0, 1, 0],
            2001,
        ),
    ],
)
def test_sessions_come_from_a_table_of_captures(columns, options, intervals, start):
    data = read(captures(**columns), **options)
    assert dict(zip(data.frame["tag"], data.frame["ch"], strict=True)) == HISTORIES
    assert (data.intervals.tolist(), data.times[0]) == (intervals, start)
    assert list(data.covariates) == ["tag"]
    assert CaptureData(data.frame, **data.options) == data


def test_sessions_come_from_headings_in_any_order():
    frame = pd.DataFrame([list(map(int, ch)) for ch in HISTORIES.values()], columns=DATES).iloc[:, ::-1]
    data = CaptureData(frame, history=list(frame), sessions="year")
    assert list(data.frame["ch"]) == list(HISTORIES.values())
    assert data.times.tolist() == named(2001, 2002, 2004)
    assert CaptureData(frame, history=list(frame), sessions=10).intervals.tolist() == DAYS_APART


@pytest.mark.parametrize("sessions", ["year", "trip"])
def test_a_listed_survey_with_no_capture_is_kept_in_its_session(sessions):
    frame = captures(when=DATES, trip=named(2001, 2002, 2004))
    with pytest.warns(DataWarning, match="no captures at time '2002-05-10'"):
        data = read(frame, sessions=sessions, occasions=sorted([*DATES, "2002-05-10"]), covariates=[])
    assert data.session_index.tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert data.frame["ch"][1] == "01001100"


def test_a_night_with_no_capture_is_kept():
    with pytest.warns(DataWarning, match="no captures at time '2/2'"):
        data = read(captures(when=[1, 2, 3, 1, 3, 1, 2], trip=named(1, 2, 3)), sessions="trip")
    assert data.frame["ch"][1] == "01010100"


def test_a_session_that_the_calendar_cuts_in_two_gives_a_warning():
    dates = ["2001-05-30", "2001-05-31", "2001-06-01", *DATES[3:]]
    with pytest.warns(DataWarning, match="2001-05-31 and 2001-06-01 are in different sessions"):
        read(captures(when=dates), sessions="month")


def test_numbered_sessions_that_are_unevenly_spaced_give_a_warning():
    with pytest.warns(DataWarning, match="start at '1', '31', '91'"):
        read(captures(when=[1, 2, 3, 31, 32, 91, 92], trip=named(1, 2, 3)), sessions="trip")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"sessions": "trip"}, "sessions= names the column 'trip'"),
        ({}, {"sessions": 0}, "number of days above 0"),
        ({}, {"sessions": [3, 2, 2]}, "Give the column"),
        ({}, {"sessions": 1}, "sessions of one occasion each"),
        ({}, {"sessions": 5000}, "one session"),
        ({}, {"sessions": "year", "intervals": DAYS_APART}, "need 2"),
        ({}, {"sessions": "month", "season_start": 3}, "sessions that are years"),
        ({}, {"sessions": 9, "breaks": ["2001-01-01", "2005-01-01"]}, "breaks="),
        ({}, {"sessions": "year", "occasions": ["2001-05", "2002-05", "2004-06"]}, "must list days"),
        ({"when": range(7)}, {"sessions": "year"}, "needs dates"),
        ({"trip": named("wet", "dry", "wet")}, {"sessions": "trip"}, "row 1 .*'wet' of 'trip' comes again"),
        ({"trip": named("wet", None, "dry")}, {"sessions": "trip"}, "row 4 .*is missing"),
        ({"when": NIGHT, "trip": named("wet", "dry", "cold")}, {"sessions": "trip"}, "do not say when"),
    ],
)
def test_faults_in_sessions(columns, options, message):
    with pytest.raises(DataError, match=message):
        read(captures(**{"when": DATES} | columns), **options)


def test_a_date_in_two_sessions_is_refused():
    frame = captures(when=DATES, trip=named("wet", "dry", "cold"))
    frame = pd.concat([frame, pd.DataFrame([{"tag": "e", "when": DATES[0], "trip": "dry"}])])
    with pytest.raises(DataError, match=r"row 11 .*other rows of 2001-05-01 have 'wet'"):
        read(frame, sessions="trip")


def test_a_column_of_histories_is_told_to_use_zeros():
    with pytest.raises(DataError, match=r"intervals=\[0, 0, 1"):
        CaptureData(pd.DataFrame({"ch": ["1011"]}), sessions="year")


def test_counts_are_listed_by_session_and_occasion(untidy):
    assert "6 live occasions in 3 sessions" in repr(untidy)
    assert untidy.summary().loc[(2001.5, 2)][["caught", "marked", "lost", "released"]].tolist() == [4, 0, 4, 0]
    array = untidy.m_array()
    assert array.columns.is_unique and array.index.names == ["session", "time"]
    assert array.loc[(2001, 2), ["released", "2003.5/1", "2003.5/2"]].tolist() == [5, 2, 3]
    assert untidy.m_array(by="sex").loc[("M", 2001, 1), "never"] == 1
    overview = untidy.check().overview
    assert overview["Intervals"] == "0.5, 2 between sessions"
    assert overview["Sessions"].startswith("3: 2001/1 to 2001/2 (2), 2001.5/1")


def test_pooling_keeps_dots_losses_groups_and_times(untidy):
    pooled = pd.DataFrame({"ch": ["101", "1.1", "010", "100", "001"], "freq": [3, 2, -4, 1, 5], "sex": list("FMFMF")})
    assert untidy.pool_sessions() == CaptureData(pooled, intervals=[0.5, 2], begin_time=2001)


def test_pooling_keeps_states_and_refuses_two_in_a_session():
    data = CaptureData(pd.DataFrame({"ch": ["AA0B", "B0AB"]}), intervals=[0, 1, 0])
    assert data.m_array().loc[(1, 2, "A"), "2/2:B"] == 1
    assert list(data.subset([True, False]).pool_sessions().frame["ch"]) == ["AB"]
    with pytest.raises(DataError, match=r"row 2 .*\('A' and 'B' at time 2\)"):
        data.pool_sessions()


def test_steps_that_cannot_be_taken_say_so(untidy):
    for intervals, message in ((1, "needs data with sessions"), (0, "one occasion")):
        with pytest.raises(DataError, match=message):
            CaptureData(untidy.frame, intervals=intervals).pool_sessions()
    with pytest.raises(DataError, match="pool_sessions"):
        cmr.dummy_occasions(untidy)


def test_sessions_survive_files(untidy, tmp_path, saved):
    untidy.to_inp(tmp_path / "copy.inp")
    untidy.to_csv(tmp_path / "copy.csv")
    assert cmr.read(tmp_path / "copy.inp") == untidy == cmr.read(tmp_path / "copy.csv", **untidy.options)
    stated = cmr.read(saved("proc chmatrix occasions=4 etype=Robust; time interval 0 2 0;\n1011 1;", "a.inp"))
    assert stated.times.tolist() == [1, 1, 3, 3]


@pytest.mark.parametrize(
    ("intervals", "columns", "expected"),
    [
        ([0, 1, 0], ["w1", "w2"], ["w1", "w1", "w2", "w2"]),
        ([0, 1, 0], ["w1_1", "w1_2", "w2_1", "w2_2"], ["w1_1", "w1_2", "w2_1", "w2_2"]),
        ([0, 3, 0], ["w1", "w2", "w3", "w4"], ["w1", "w1", "w4", "w4"]),
        ([0, 0, 0], ["w1", "w2", "w3", "w4"], ["w1", "w2", "w3", "w4"]),
    ],
)
def test_a_covariate_varies_by_session_or_by_occasion(intervals, columns, expected):
    data = CaptureData(pd.DataFrame({"ch": ["1011"], **dict.fromkeys(columns, 1.5)}), intervals=intervals)
    assert data.time_varying("w") == dict(enumerate(expected))


def test_columns_numbered_by_occasion_are_not_taken_for_those_of_sessions():
    frame = pd.DataFrame({"ch": ["1011", "1100"], **{f"w{k}": [k, 2 * k] for k in range(1, 5)}})
    with pytest.raises(DataError, match="'w4' seem to be numbered by occasion"):
        cmr.RobustDesign(CaptureData(frame, intervals=[0, 1, 0]), conditional=True, p="~ w").fit("python")


def test_a_measurement_gets_its_mean_in_each_session():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*changes between captures")
        data = read(captures(when=DATES, mass=[10, 11, 14, 20, 21, 30, 31]), sessions="year", covariates=["mass"])
    np.testing.assert_array_equal(data.frame.loc[0, ["mass2001", "mass2002", "mass2004"]].tolist(), [12, np.nan, 31])


def trapped_in(sessions, nights=(1, 2)):
    """Two animals on two nights of each session, with the rows in the order given."""
    rows = [(tag, session, night) for session in sessions for night in nights for tag in "ab"]
    return pd.DataFrame(rows, columns=["tag", "session", "night"])


def test_the_order_of_the_rows_does_not_order_months_with_no_year():
    options = {"id": "tag", "time": "night", "sessions": "session"}
    assert list(CaptureData(trapped_in(["Nov", "Dec", "Mar"]), **options).intervals) == [0, 1, 0, 3, 0]
    with pytest.raises(DataError, match="do not say when the sessions were"):
        CaptureData(trapped_in(["Aug", "Jun", "Jul"]), **options)


@pytest.mark.parametrize("months", [["Jun", "Jul", "Sep"], ["Sep", "Jun", "Jul"], ["Jun", "Sep", "Jul"]])
@pytest.mark.parametrize("time", ["date", "running"])
def test_months_with_no_year_are_ordered_by_the_times_of_their_captures(months, time):
    frame = trapped_in(months)
    frame["date"] = frame["session"].map({"Jun": "2020-06-1", "Jul": "2020-07-1", "Sep": "2020-09-1"})
    frame["date"] += frame["night"].astype(str)
    frame["running"] = frame["session"].map({"Jun": 0, "Jul": 2, "Sep": 4}) + frame["night"]
    data = CaptureData(frame, id="tag", time=time, sessions="session", covariates=[])
    assert list(data.intervals) == [0, 1, 0, 2, 0]


@pytest.mark.parametrize(("sessions", "interval"), [([2001.5, 2002.5], 1), ([2001.06, 2001.09], 3)])
def test_a_year_and_a_half_is_a_number_and_no_month(sessions, interval):
    data = CaptureData(trapped_in(sessions), id="tag", time="night", sessions="session")
    assert list(data.intervals) == [0, interval, 0]
