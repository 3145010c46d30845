"""Occasions that are names, listed dates, weeks or seasons."""

import pandas as pd
import pytest

from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def captures(times, **options):
    return CaptureData(pd.DataFrame({"tag": list("abab"), "when": times}), id="tag", time="when", **options)


def test_named_occasions():
    arrays = ["Bay", "upper ", "upper", "weir"]
    with pytest.raises(DataError, match=r"occasions=\['Bay', 'upper', 'weir'\]"):
        captures(arrays)
    data = captures(arrays, occasions=["upper", "weir", "bay"], intervals=[2.5, 7])
    assert (data.frame["ch"].tolist(), data.times.tolist()) == (["101", "110"], [1, 3.5, 10.5])
    assert data.check().overview["Occasions"] == "3 live: upper, weir, bay"
    with pytest.raises(DataError, match=r"row 1 .*'Bay'.*not among"):
        captures(arrays, occasions=["upper", "weir"])
    ordered = pd.Categorical(["bay", "upper", "upper", "weir"], ["upper", "weir", "bay"], ordered=True)
    assert captures(ordered).frame["ch"].tolist() == ["101", "110"]
    assert captures([5, 30, 30, 12], occasions=[30, 12, 5], intervals=1).frame["ch"].tolist() == ["101", "110"]
    winters = ["2018/19", "2019/20", "2021/22"]
    assert captures([winters[k] for k in (0, 0, 2, 1)], occasions=winters).times.tolist() == [2018, 2019, 2021]


@pytest.mark.parametrize(
    ("occasions", "dates", "times"),
    [
        (
            ["2020-02-27", "2020-03-02", "2020-03-20"],
            ["27/02/2020", "27/02/2020 9:30", "20/03/2020", "02/03/2020"],
            [1, 5, 23],
        ),
        (
            pd.to_datetime(["2020-02-27", "2020-03-02", "2020-03-20"]),
            [20200227, 20200227, 20200320, 20200302],
            [1, 5, 23],
        ),
        (["2020-11", "2021-01", "2021-02"], ["2020-11-03", "2020-11-30", "2021-02-01", "2021-01-09"], [1, 3, 4]),
        ([2018, 2019, 2022], ["2018-05-03", "2018-06-01", "2022-05-01", "2019-05-09"], [2018, 2019, 2022]),
    ],
)
def test_occasions_listed_as_dates_months_or_years(occasions, dates, times):
    data = captures(dates, occasions=occasions)
    assert (data.frame["ch"].tolist(), data.times.tolist()) == (["101", "110"], times)
    with pytest.raises(DataError, match=r"row 3 .*not among the occasions"):
        captures(dates, occasions=occasions[:2])


def test_weeks_start_on_monday_and_run_across_the_new_year():
    data = captures(["2020-12-21", "2020-12-27", "2021-01-04", "2021-01-03"], occasions="week")
    assert data.frame["ch"].tolist() == ["101", "110"]
    assert data.check().overview["Occasions"] == "3 live: 2020-12-21, 2020-12-28, 2021-01-04"


def test_seasons_that_cross_the_new_year():
    dates = ["2018-12-20", "2019-01-15", "2021-02-10", "2019-11-05"]
    with pytest.warns(DataWarning) as caught:
        captures(dates, occasions="year")
    assert "season_start=11" in str(caught[0].message)
    for start in (11, "July"):
        data = captures(dates, occasions="year", season_start=start)
        assert (data.frame["ch"].tolist(), data.times.tolist()) == (["101", "110"], [2018, 2019, 2020])
    with pytest.raises(DataError, match="1 to 12"):
        captures(dates, season_start=13)


@pytest.mark.parametrize(
    ("names", "intervals"),
    [
        (["May", "June", "September"], [1, 3]),
        (["2020-W52", "2020-W53", "2021-W03"], [1, 3]),
        (["30 May", "2 Jun", "14 Jun"], [3, 12]),
        (["day 1", "day 3", "day 10"], [2, 7]),
        (["R1", "R3", "R10"], [1, 1]),
    ],
)
def test_names_that_state_times_give_the_intervals(names, intervals):
    assert captures([names[k] for k in (0, 0, 2, 1)], occasions=names).intervals.tolist() == intervals


def test_headings_that_could_be_days_or_years_are_not_guessed():
    frame = pd.DataFrame([[1, 0, 1], [1, 1, 0]], columns=["May 21", "Jun 21", "Jul 22"])
    with pytest.raises(DataError, match="give intervals="):
        CaptureData(frame, history=list(frame), occasions="headings")
    for months, intervals in [(["Nov-20", "Dec-20", "Feb-21"], [1, 2]), (["Jun-20", "Jul-21", "Jun-22"], [13, 11])]:
        assert list(CaptureData(frame.set_axis(months, axis=1), occasions="headings").intervals) == intervals
