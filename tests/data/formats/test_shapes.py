"""Ordinary files in the shapes that their owners keep them in."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.data import read
from pywrap_cmr.data.formats import delimited
from pywrap_cmr.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def rows(data):
    return data.frame.to_numpy().tolist()


@pytest.fixture(params=["small", "large"])
def both_splitters(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE", 0)


@pytest.mark.usefixtures("both_splitters")
class TestNoHeader:
    @pytest.mark.parametrize(
        "text",
        [
            "1,0,0,1\n0,1,1,0\n1,1,0,0\n",
            "1\t0\t0\t1\t\r\n0\t1\t1\t0\t\r\n\r\n1\t1\t0\t0\t\r\n",
            "Voles, spring\n\n  1  0  0  1\n  0  1  1  0\n  1  1  0  0",
            "1.0,0.0,0.0,1.0\n0.0,1.0,1.0,0.0\n1.0,1.0,0.0,0.0\n",
            "1,,,1\n,1,1,\n1,1,,\n",
            "1001\n0110\n1100\n",
            "# voles\n# of the old field in spring\n1 0 0 1\n0 1 1 0\n1 1 0 0\n",
            "F,1,0,0,1\nM,0,1,1,0\nF,1,1,0,0\n",
            "A01,1001\nA02,0110\nB03,1100\n",
            "10234,1,0,0,1\n20456,0,1,1,0\n30107,1,1,0,0\n",
            '"1" 1 0 0 1\n"2" 0 1 1 0\n"3" 1 1 0 0\n',
            "V17;1;0;0;1\nV02;0;1;1;0\nV33;1;1;0;0\n",
            "V17 1001 F\nV02 0110 M\nV33 1100 F\n",
            "1,0,0,1,F\n0,1,1,0,M\n1,1,0,0,F\n",
        ],
    )
    def test_a_row_for_each_animal(self, saved, text):
        assert read(saved(text, "a.txt")).frame[["ch", "freq"]].to_numpy().tolist() == [
            ["1001", 1],
            ["0110", 1],
            ["1100", 1],
        ]

    @pytest.mark.parametrize(
        ("text", "counts"),
        [
            ("1 0 1 25\n0 1 1 -2\n1 1 0 1\n", [25, -2, 1]),
            ("1,0,1,3\n0,1,1,1\n1,1,0,2\n", [3, 1, 2]),
            ("101,4\n011,1\n110,9\n", [4, 1, 9]),
        ],
    )
    def test_a_last_column_of_counts(self, saved, text, counts):
        with pytest.warns(DataWarning, match="number of animals") as caught:
            data = read(saved(text))
        assert rows(data) == [list(pair) for pair in zip(["101", "011", "110"], counts, strict=True)]
        assert read(saved(text), freq=str(caught[0].message).split("freq='")[1][:7]) == data

    def test_states(self, saved):
        assert rows(read(saved("0 2 2 0\n1 0 3 3\n3 1 0 2\n"))) == [["0220", 1], ["1033", 1], ["3102", 1]]
        assert rows(read(saved("A0B\n0BB\nB0A\n"))) == [["A0B", 1], ["0BB", 1], ["B0A", 1]]
        assert rows(read(saved("A0B 4\nA00 3\nAB0 7\n"), freq="column2")) == [["A0B", 4], ["A00", 3], ["AB0", 7]]

    @pytest.mark.parametrize("text", ["1,0,1,1\n0,1,1,1\n1,1,0,1\n", "1,0,2,2\n0,2,1,1\n2,1,0,1\n"])
    def test_a_last_column_that_could_be_either_is_not_guessed(self, saved, text):
        with pytest.raises(DataError, match=r"n_occasions=4 .*n_occasions=3"):
            read(saved(text))
        assert [read(saved(text), n_occasions=count).n_occasions for count in (3, 4)] == [3, 4]

    def test_a_column_of_counts_for_each_group(self, saved):
        path = saved("1 0 1 1 0\n0 1 1 0 1\n1 1 0 0 1\n" * 4)
        with pytest.raises(DataError, match="n_occasions=3"):
            read(path)
        data = read(path, n_occasions=3, groups={"sex": ["M", "F"]})
        assert rows(data)[:3] == [["101", 1, "M"], ["011", 1, "F"], ["110", 1, "F"]]
        path = saved("1 0 1 4 2 1.5\n0 1 1 0 3 2.5\n")
        assert rows(read(path, n_occasions=3, groups={"sex": ["M", "F"]}, covariates=["mass"]))[1:] == [
            ["101", 2, "F", 1.5],
            ["011", 3, "F", 2.5],
        ]

    @pytest.mark.parametrize("header", ["1,2,3", "0,1,2", "001,002,003", "DAY0,DAY1,DAY2", "#1,#2,#3"])
    def test_numbered_headings_stay_headings(self, saved, header):
        assert rows(read(saved(f"{header}\n1,0,1\n0,1,1\n"))) == [["101", 1], ["011", 1]]

    def test_an_id_heading_that_could_be_a_history(self, saved):
        assert rows(read(saved("N0S,T1,T2\nA01,1,0\nB02,1,1\n"))) == [["10", 1, "A01"], ["11", 1, "B02"]]

    def test_header_false_settles_a_first_row_with_no_repeat(self, saved):
        path = saved("1,0,2\n0,1,1\n2,2,0\n")
        with pytest.warns(DataWarning, match="header=False"):
            assert read(path).n_animals == 2
        assert read(path, header=False).n_animals == 3

    def test_captures(self, saved):
        data = read(saved("a,2001\nb,2002\na,2002\n"), header=False, id="column1", time="column2")
        assert rows(data) == [["11", 1, "a"], ["01", 1, "b"]]

    def test_a_short_row_has_its_line(self, saved):
        with pytest.raises(DataError, match=r"line 3 .* 3 cells, the others have 4"):
            read(saved("1 0 0 1\n0 1 1 0\n1 1 0\n0 0 1 1\n"))


def test_a_workbook_with_no_header(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, 1, 0, 1, 12], [None, 0, 1, 1, 3]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert rows(read(tmp_path / "a.xlsx", n_occasions=3)) == [["101", 12], ["011", 3]]


@pytest.mark.parametrize("comment", ["", "/* voles\n in 2020 */\n", "\n# voles\n"])
def test_a_headed_file_with_whole_histories(saved, comment):
    text = f"{comment}H:ch\tS:\tRC:\tCOV:mass\n{comment}0102\t3\t0\t1.5\n2100\t2\t-1\t2 {comment}\n"
    assert rows(read(saved(text, "a.txt"))) == [["0102", 3, 1.5], ["2100", -2, 2]]
    assert rows(read(saved(f"{comment}H:\n011\n110\n", "a.inp"))) == [["011", 1], ["110", 1]]


@pytest.mark.parametrize(
    "text",
    ["H:,S:\n011,3\n110,2", "H:;S:\n011;3\n110;2", '"H:" "S:"\n"011" 3\n"110" 2', "% voles\nH: S:\n0 1 1 3\n1 1 0 2"],
)
def test_a_headed_file_as_other_programs_save_it(saved, text):
    assert rows(read(saved(text))) == [["011", 3], ["110", 2]]


def test_the_counts_of_a_headed_table_are_not_passed_over_in_silence(saved):
    with pytest.warns(DataWarning, match="freq='S:'"):
        read(path := saved("H:1,H:2,S:\n0,1,3\n1,1,2"))
    assert read(path, freq="S:").n_animals == 5


@pytest.mark.parametrize("column", [0, 2, 3])
@pytest.mark.parametrize("slip", ["yes", "11", "0.5"])
def test_one_slip_does_not_cost_a_bare_matrix_an_occasion(saved, column, slip):
    matrix = [list(history) for history in ["1011", "1100", "1010"] * 10]
    matrix[17][column] = slip
    with pytest.raises(DataError, match=f"line 18 .*column{column + 1} is '{slip}'"):
        read(saved("\n".join(map(",".join, matrix))))


def test_a_first_record_with_a_slip_is_not_blamed_on_its_headings(saved):
    with pytest.raises(DataError, match=r"first row .* looks like a history"):
        read(saved("about 0,0,0,0,1,14\n0,0,0,1,0,2\n0,0,0,1,1,6\n"))


def test_counts_that_are_nearly_all_one_are_no_slips(saved):
    assert read(saved("1,0,1,1\n0,1,1,1\n" * 15 + "1,1,0,12\n"), freq="column4").n_animals == 42
    with pytest.warns(DataWarning, match="number of animals"):
        assert read(saved("1,0,1,1\n0,1,1,1\n" * 15 + "1,1,0,12\n", "b.csv")).n_animals == 42


def test_a_matrix_that_numpy_saved(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[0, 1, 1, 12], [1, 1, 0, 3], [1, 0, 0, 40]])
    assert rows(read(tmp_path / "a.txt", n_occasions=3)) == [["011", 12], ["110", 3], ["100", 40]]


def test_a_recovery_matrix_without_its_statement(saved):
    triangle = "5 3 1;\n6 2;\n7;\n50 60 70;\n"
    data = read(saved(triangle, "a.inp"))
    assert data == read(saved("recovery matrix group=1;\n" + triangle, "b.inp")) and data.n_animals == 180


def test_a_table_of_nests_is_no_table_of_captures(saved):
    with pytest.raises(DataError, match="holds nests"):
        read(saved("FirstFound,LastPresent,LastChecked,Fate\n1,9,9,0\n"), layout="live")


def test_repeated_headings_matter_only_where_they_are_used(saved):
    data = read(saved("ch,note,mass,note\n101,wet,3,\n110,dry,4,ill\n"))
    assert list(data.covariates) == ["note.1", "mass", "note.2"]
    for text, options in [
        ("ch,ch\n101,110\n", {}),
        ("ch,freq,freq\n101,1,2\n", {}),
        ("y1,y2,y3,y3\n1,0,1,1\n", {}),
        ("1,2,2,3\n1,0,1,1\n", {}),
        ("tag,year,year\na,1,2\n", {"id": "tag", "time": "year"}),
        ("ch,mass,mass\n101,1,2\n", {"covariates": ["mass"]}),
    ]:
        with pytest.raises(DataError, match="more than one column"):
            read(saved(text), **options)


STATED = """proc title Voles; PROC CHMATRIX occasions= 3 groups= 2 etype= Multistrata icovar = 2 hist= 2
 ; time
 interval 0.5 2 ; icovariates mass age; strata=B A;
glabel(2)=old field; /* out of order */ glabel (1) = wood;
 A0B 3 0 21 1;
 0BB 1 -2
   19 2;
proc estimate link=Logit; model={ S(~1) }; group=1 S rows=2 cols=2 Triang; 1 1; 1; proc stop;
"""


def test_statements_give_groups_intervals_covariates_and_states(saved):
    data = read(saved(STATED, "mark001.txt"))
    assert rows(data) == [["A0B", 3, "wood", 21, 1], ["0BB", 1, "wood", 19, 2], ["0BB", -2, "old field", 19, 2]]
    assert (data.intervals.tolist(), data.states, data.individual_covariates) == ([0.5, 2], ("B", "A"), ("mass", "age"))
    assert data.where(2) == "line 6 of mark001.txt"
    own = read(saved(STATED, "a.inp"), groups={"site": ["w", "f"]}, intervals=[1, 1])
    assert (own.frame["site"].tolist(), own.intervals.tolist()) == (["w", "w", "f"], [1, 1])


def test_statements_give_the_layout(saved):
    data = read(saved("proc chmatrix occasions=2 groups=1 etype=Known; time interval 1 3;\n1011 4;", "a.inp"))
    assert (data.layout, data.times.tolist()) == ("live-dead", [1, 2, 5])


def test_recovery_matrices(saved):
    text = (
        "Recovery Matrix Group=2;\n2 0 1;\n0 3 0;\n10 20;\n/* young */ recovery matrix group = 1;\n01 0 0;\n 0 4;\n1 5;"
    )
    data = read(saved(text, "a.inp"), groups={"age": ["young", "adult"]})
    assert data.layout == "live-dead"
    assert data.m_array("age").drop(columns=["2", "3"]).to_numpy().tolist() == [
        [1, 1, 0, 0, 0], [5, 0, 0, 4, 1], [0, 0, 0, 0, 0],
        [10, 2, 0, 1, 7], [20, 0, 3, 0, 17], [0, 0, 0, 0, 0],
    ]  # fmt: skip


def test_known_fates_counted_by_interval(saved):
    data = read(saved("known fate group=1;\n10 1;\n9 0;", "a.inp"))
    assert rows(data) == [["1100", 1], ["1000", 9], ["0010", 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recovery matrix group=1;\n9 5;\n6;\n10 20;", "line 2 .*14 recoveries, but only 10"),
        ("recovery matrix group=1;\n9 5 1;\n6;\n2;\n90 20 30;", "line 3 .*needs 2"),
        ("recovery matrix group=1;\n9 5 1;\n6 2;\n3;", "line 4 .*number released"),
        ("recovery matrix group=2;\n9;\n20;", "Number them"),
        ("recovery matrix group=1\n9 5;\n6;\n20 30;", "line 1 .*semicolon"),
        ("glabel(1)=a\nglabel(2)=b;\n101 1 2;", "line 1 .*semicolon"),
        ("proc chmatrix occasions=4;\n101 1;", "line 2 .*announces 4"),
        ("proc chmatrix occasions=3;\n101 1;\nproc estimate;\nproc chmatrix occasions=3;", "line 4 .*second set"),
        ("proc chmatrix occasions=4 etype=Robust; time interval 0 -1 0;\n1011 1;", "Interval 2 .* is -1"),
        ("proc chmatrix occasions=4 etype=Occupancy;\n1011 1;", "occupancy data"),
        ("1 9 9 0 1;\n5 5 9 1 1;\n7 20 20 0 1;\n12 14 18 1 1;\n3 8 8 0 2;", "layout='nest'"),
        ("0 1 1 3;\n1 0 1 2;", "spaces between"),
    ],
)
def test_faults_in_statements_and_tables(saved, text, message):
    with pytest.raises(DataError, match=message):
        read(saved(text, "a.inp"))


def test_marks_own_runs_agree_with_the_plain_files(reference):
    plain = read(reference / "dipper.inp", groups={"sex": ["Male", "Female"]})
    run = read(reference.parent / "mark_runs" / "live_07.inp")
    assert run.m_array("group").loc["sexMale"].equals(plain.m_array("sex").loc["Male"])
    mallards = read(reference / "brownie_mallard_adult_matrix.inp").m_array()
    assert mallards["released"].tolist() == [231, 649, 885, 550, 943, 1077, 1250, 938, 312]


@pytest.mark.r("RMark")
def test_every_inp_file_of_rmark_is_read_or_named():
    paths = sorted(Path(str(rbridge.evaluate('system.file("extdata", package = "RMark")')[0])).glob("*.inp"))
    assert len(paths) > 40
    for path in paths:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            try:
                data = read(path)
            except DataError as error:
                reasons = ("occupancy data", "expected frequencies", "groups=")
                assert any(reason in str(error) for reason in reasons), error
            else:
                assert data.n_animals > 0


@pytest.mark.parametrize("cell", ["", "1O"])
def test_a_slip_among_counts_with_no_header_is_pointed_out(saved, cell):
    with pytest.warns(DataWarning, match="line 2 .* not read as the number of animals"):
        read(saved(f"1010,3\n0110,{cell}\n1100,12\n1001,7\n"))
