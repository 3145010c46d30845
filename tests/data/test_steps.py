import numpy as np
import pandas as pd
import pytest

from pywrap_cmr.data import CaptureData, allocate_unknown, breeding_histories, dummy_occasions, known_fate_histories
from pywrap_cmr.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error", "ignore:states= names")


def nests(*rows):
    return pd.DataFrame(rows, columns=["id", "year", "location", "fledglings"])


def spells(*rows):
    return pd.DataFrame(rows, columns=["id", "entry", "exit", "fate"])


def test_the_swallow_papers_106_and_the_flipping_label():
    frame = nests(
        ("a", 3, "y", 7), ("a", 1, "x", 0), ("b", 1, "x", 6), ("b", 2, "y", 1), ("b", 3, "y", 0), ("b", 4, "z", 9)
    )
    data = breeding_histories(frame)
    assert data.frame["ch"].tolist() == ["1060", "3425"]
    assert data.states == tuple("123456")
    assert breeding_histories(frame, classes=[0, 1, 2, 3, 8]).frame["ch"].tolist() == ["1,0,10,0", "9,4,2,11"]


def test_broods_are_added_only_when_asked(saved):
    frame = nests(("a", 1, "x", 4), ("a", 1, "y", 4), ("a", 2, "x", 1))
    with pytest.raises(DataError, match=r"animal 'a'.*broods=True"):
        breeding_histories(frame)
    assert breeding_histories(saved(frame.to_csv(index=False)), broods=True).frame["ch"].tolist() == ["53"]


def test_staggered_entry_censoring_and_re_entry():
    frame = spells(("a", 1, 4, "dead"), ("b", 2, 4, "Censored"), ("c", 4, 4.5, "dead"), ("c", 1, 2, "lost"))
    data = known_fate_histories(frame)
    assert data.frame["ch"].tolist() == ["10101100", "00101000", "10000011"]
    assert (data.layout, data.times.tolist()) == ("live-dead", [1, 2, 3, 4, 5])


def test_known_fates_by_week():
    frame = spells(("a", "2001-05-01", "2001-05-09", "fox"), ("b", "2001-05-02", "2001-05-23", "radio failed"))
    with pytest.raises(DataError, match="dead="):
        known_fate_histories(frame, step=7)
    data = known_fate_histories(frame, step=7, dead=["fox"])
    assert (data.frame["ch"].tolist(), data.intervals.tolist()) == (["101100", "001010"], [1, 1, 1])


def test_impossible_and_unusable_spells_are_reported():
    with pytest.raises(DataError, match=r"row 2 .* after a death"):
        known_fate_histories(spells(("a", 1, 2, 1), ("a", 3, 4, 0)))
    with pytest.raises(DataError, match="comes before"):
        known_fate_histories(spells(("a", 3, 2, 1)))
    with pytest.warns(DataWarning, match="row 2 .* 1 deaths"):
        assert known_fate_histories(spells(("a", 1, 3, 0), ("b", 1.2, 1.8, 1))).n_animals == 1


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_unsexed_animals_are_shared_equally_within_each_year(seed):
    rng = np.random.default_rng(seed or 9)
    frame = pd.DataFrame(
        {
            "ch": rng.choice(["100", "110", "101", "010", "011", "001"], 60),
            "freq": rng.choice([1, 1, 2, 5, -1], 60),
            "sex": rng.choice(np.array(["U", None]), 60),
            "age": rng.integers(2, size=60),
        }
    )
    known = pd.DataFrame({"ch": "111", "freq": [4, 9], "sex": ["F", "M"], "age": 0})
    data = CaptureData(pd.concat([known, frame]), initial_age="age")
    shared = allocate_unknown(data, seed=seed)
    assert shared.fingerprint == data.fingerprint
    assert shared == allocate_unknown(data, seed=seed)
    assert shared.frame[:2].to_numpy().tolist() == known.to_numpy().tolist()
    rows = shared.frame.assign(year=shared.first, all=0)[2:]
    excess = rows["freq"].abs() * rows["sex"].map({"F": 1, "M": -1})
    assert excess.notna().all()
    for by in (["all"], ["year"], ["year", "age"], ["ch", "age"]):
        assert excess.groupby([rows[name] for name in by]).sum().abs().max() <= 1


def test_allocation_keeps_the_order_of_levels_and_asks_when_unsure():
    frame = pd.DataFrame({"ch": "11", "freq": [1, 1, 4], "sex": pd.Categorical(list("FMX"), list("XMF"))})
    with pytest.raises(DataError, match="unknown="):
        allocate_unknown(CaptureData(frame))
    shared = allocate_unknown(CaptureData(frame), unknown="X").frame
    assert list(shared.groupby("sex", observed=False)["freq"].sum().items()) == [("M", 3), ("F", 3)]


def test_dummy_occasions_of_the_gull_paper():
    assert dummy_occasions("A0BBC") == "A000B0B0C"
    assert dummy_occasions("east,0,west") == "east,0,0,0,west"
    data = dummy_occasions(CaptureData(pd.DataFrame({"ch": ["A.B"], "freq": [-2]}), intervals=[2, 3]))
    assert (data.frame.to_numpy().tolist(), data.intervals.tolist()) == ([["A0.0B", -2]], [2, 1, 3, 1])


def test_known_fates_need_no_other_column():
    data = known_fate_histories(pd.DataFrame({"entry": [1, 1], "exit": [4, 3], "fate": ["alive", "dead"]}))
    assert data.frame["ch"].tolist() == ["101010", "101100"]
