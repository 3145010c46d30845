import pandas as pd
import pytest

from pywrap_cmr.data import CaptureData, read
from pywrap_cmr.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def captures(time, options=None, ring=("a", "b", "a"), **columns):
    return CaptureData(pd.DataFrame({"ring": ring, "t": time, **columns}), id="ring", time="t", **options or {})


def test_rings_stay_text_repeats_merge_and_empty_years_stay(saved):
    text = "ring,year,colony,sex\n00123,2004,S,\n12E4,2001,N,M\n00123,2001,N,F\n00123,2001,N,F\n123,2002,S,F\n"
    with (
        pytest.warns(DataWarning, match="no captures at time '2003'"),
        pytest.warns(DataWarning, match="leading zeros"),
    ):
        data = read(saved(text), id="ring", time="year", state="colony")
    assert data.frame.to_numpy().tolist() == [
        ["N00S", 1, "00123", "F"],
        ["N000", 1, "12E4", "M"],
        ["0S00", 1, "123", "F"],
    ]
    assert data.times.tolist() == [2001, 2002, 2003, 2004]


@pytest.mark.parametrize(
    "dates",
    [
        ["2001-05-03", "2001-06-02 10:30", "2001-06-21T23:00:00+02:00"],
        ["3/5/2001", "2/6/2001", "21/6/2001"],
        ["5/3/2001", "6/2/2001", "6/21/2001"],
        ["03.05.2001", "02.06.2001", "21.06.2001"],
        ["3 May 2001", "June 2nd, 2001", "21-Jun-01"],
        [20010503, 20010602, 20010621],
        pd.to_datetime(["2001-05-03", "2001-06-02", "2001-06-21"]),
    ],
)
def test_spellings_of_dates(dates):
    assert captures(dates, {"occasions": "month"}).frame["ch"].tolist() == ["11", "01"]


def test_day_and_month_are_never_guessed():
    dates = ["01/02/2001", "02/01/2001", "01/01/2001"]
    with pytest.raises(DataError, match="date_format="):
        captures(dates, {"occasions": "month"})
    assert captures(dates, {"occasions": "month", "date_format": "%d/%m/%Y"}).frame["ch"].tolist() == ["11", "10"]
    assert captures(["01/02/2001", "02/01/2002", "03/04/2002"], {"occasions": "year"}).times.tolist() == [2001, 2002]
    options = {"occasions": "year", "date_format": "excel", "season_start": 1}
    assert captures([37256, 37257, 37257], options).times.tolist() == [2001, 2002]


def test_breaks_and_listed_occasions():
    breaks = ["2000-07-01", "2001-07-01", "2002-07-01"]
    data = captures(["2001-06-30", "2001-07-01", "2002-01-05"], {"breaks": breaks})
    assert (data.frame["ch"].tolist(), data.times.tolist()) == (["11", "01"], [2000, 2001])
    assert captures([2000, 2002, 2005], {"occasions": [2000, 2002, 2005]}).intervals.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("time", "options", "columns", "message"),
    [
        ([1, 2, 1], {"state": "s"}, {"s": list("ABB")}, "row 3 .* animal 'a': two states"),
        ([1, 2, 2], {}, {"sex": list("FMM")}, "row 3 .* animal 'a': 'sex' changes"),
        ([1, 2, 2], {"state": "s"}, {"s": ["A", None, "A"]}, "animal 'b'.* missing"),
        ([1, 2, None], {}, {}, "row 3 .* missing"),
        ([1, 2, 3], {"breaks": [1, 2, 3]}, {}, "row 3 .* outside"),
        ([1, 2, 2], {}, {"freq": [-1, 1, 1]}, "animal 'a'.* only at the last"),
        (["2001-01-01"] * 3, {}, {}, "occasions='year'"),
        (["2001-01-01", "2001-02-30", "2002-01-01"], {"occasions": "year"}, {}, "row 2 .* '2001-02-30'"),
    ],
)
def test_faults(time, options, columns, message):
    with pytest.raises(DataError, match=message):
        captures(time, options, **columns)


def test_measurements_that_change():
    with pytest.warns(DataWarning, match="animal 'a': 'mass' changes"):
        data = captures(
            [1, 2, 2], {"covariates": ["mass"], "initial_age": "age"}, mass=[5, 6, 7], age=[0, 3, 1], freq=[1, 1, -1]
        )
    assert data.covariates.fillna(0).to_dict("list") == {
        "ring": ["a", "b"], "first_mass": [5, 6], "age": [0, 3], "mass1": [5, 0], "mass2": [7, 6],
    }  # fmt: skip
    assert data.lost.tolist() == [True, False]


def test_an_occasion_with_one_search_and_one_blank_was_searched():
    dates = ["2019-05-01", "2020-05-01", "2020-06-01", "2021-05-01", "2022-05-01"]
    options = {"occasions": "year", "detected": "seen", "blank": "."}
    assert captures(dates, options, ring="a", seen=[1, 0, None, None, 1]).frame["ch"].tolist() == ["10.1"]


def test_covariates_may_be_a_frames_columns():
    with pytest.warns(DataWarning, match="changes between captures"):
        data = captures([1, 1, 2], {"covariates": pd.Index(["mass", "wing"])}, mass=[10, 20, 12], wing=5)
    assert data.frame["mass1"].tolist() == [10, 20]


def test_a_count_of_detections_may_have_gaps():
    with pytest.warns(DataWarning, match="not detected"):
        captures([1, 1, 2], detections=pd.array([2, None, 0], "Int64"))
