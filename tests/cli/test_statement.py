"""Flags state the same data and the same model as Python does."""

import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import pywrap_cmr as cmr
from pywrap_cmr.cli.program import parser_for
from pywrap_cmr.cli.statement import stated_model
from pywrap_cmr.examples.catalogue import EXAMPLES, FOLDER
from pywrap_cmr.models import catalogue

PYTHON = "--engine python --save fit.cmr"
MARK_TYPES = catalogue.readable_from("in_mark")


def model_of(*arguments):
    return stated_model(parser_for(["fit"]).parse_args(["fit", *map(str, arguments)]))


@pytest.mark.parametrize("command", ["check", "gof", "fit", "compare", "validate", "sample"])
def test_every_option_of_reading_has_a_flag(shell, command):
    readers = (cmr.read, cmr.CaptureData, cmr.known_fate_histories)
    options = {name for reader in readers for name in list(inspect.signature(reader).parameters)[1:]} - {"options"}
    flags = set(re.findall(r"^  --([\w-]+)", shell(f"{command} --help").out, re.M))
    assert {name.replace("_", "-") for name in options} - flags == set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_suggests_a_command_that_fits_its_model_to_its_data(shell, example, name):
    told = shell(f"example {name}").out
    assert "simulated" in told and "True values" in told
    run = shell(f"fit {example(name)} {PYTHON} --starts 1")
    assert run.code == 0 and not run.err
    model = cmr.load("fit.cmr").model
    assert model.data == cmr.example(name) and type(model).__name__ == EXAMPLES[name].family


def test_example_lists_them_and_spares_a_users_file(shell):
    assert all(name in shell("example").out for name in EXAMPLES)
    Path("geese.csv").write_text("mine")
    assert shell("example geese").code == 2 and Path("geese.csv").read_text() == "mine"
    assert "cmr fit 'my data/geese.csv'" in shell("example geese --out 'my data'").out


@pytest.mark.parametrize("name", MARK_TYPES)
def test_each_data_type_of_marks_is_that_model_with_rmarks_parameters(name):
    family, theirs = MARK_TYPES[name]
    example = EXAMPLES["mallards"] if name == "Recovery" else None
    example = example or next(own for own in EXAMPLES.values() if own.family == family.__name__)
    reading = [word for key, value in example.reading.items() if key != "groups" for word in (f"--{key}", value)]
    command = [example.files[0], *reading, *(["--groups", "sex=M,F"] if "groups" in example.reading else [])]
    bare = model_of(*command, "--model", name)
    assert type(bare) is family and theirs.options.items() <= bare.options.items()
    assert set(theirs.parameters) - {"c", "stay_away"} <= set(bare.parameters)
    assert ("pi" in bare.parameters) == ("pi" in theirs.parameters)
    for ours, spelling in theirs.parameters.items():
        assert str(model_of(*command, "--model", name, f"--{spelling}", "~ 0 + 1").parameters[ours]) == "~ 0 + 1"


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--model HetClosed --c '~ 1'", "HetClosed has no parameter c"),
        ("--model FullHet --mixtures 1", "settles --mixtures"),
        ("--model Robust --conditional", "settles --conditional"),
        ("--model Pradlambda --f '~ 1'", "has no parameter f"),
        ("--model Occupancy", "Multistrata"),
        ("--fix p", "must end in ="),
        ("--fix 'p[time=3]'", "must end in ="),
        ("--fix 'p[3]=0'", "NAME[time=3,4,sex=F]"),
        ("--fix p=-1", "0 or more"),
        ("--fix q=0", "has no parameter q"),
        ("--fix 'p[time=9,10]=0'", "--fix 'p[time=9,10]=0' matches no cell"),
        ("--fix 'p[time=3]=free'", "--fix 'p[time=3]=free' has no value"),
        ("--model popan --fix N=10", "fix f0"),
        ("--link sin", "phi=sin"),
        ("--link phi=sine", "for phi: there is no link 'sine'"),
        ("--link phi=sin --link Phi=log", "twice"),
        ("--design-covariates absent.csv", "absent.csv"),
        ("--integration 2", "--integration is"),
        ("--entry start --sheet 2", "--sheet is not for"),
    ],
)
def test_a_mistake_is_named(shell, flags, named):
    shell("example voles")
    run = shell(f"fit voles.csv {flags} --engine python")
    assert run.code == 2 and named in run.err and len(run.err.splitlines()) < 4


def test_fixed_cells(shell):
    """With p fixed at 1, survival is the share seen again."""
    Path("a.csv").write_text("ch,freq,site\n11,30,north end\n10,10,north end\n11,10,south\n10,30,south\n")
    fixes = "--fix p=0.5 --fix 'p[time=2, site=north end]=1'"
    assert shell(f"fit a.csv --phi '~ site' {fixes} {PYTHON}").code == 0
    assert list(cmr.load("fit.cmr").estimates("phi")["estimate"]) == pytest.approx([30 / 40, 10 / 40 / 0.5], abs=1e-5)


def test_a_link_or_a_fix_keeps_the_familys_default_formula():
    model = model_of(FOLDER / "voles.csv", "--model", "FullHet", "--link", "p=probit")
    assert str(model.parameters["p"]) == "~ mixture [probit link]"


def test_links_and_design_covariates_from_a_continental_csv(shell):
    shell("example dippers")
    Path("rain.csv").write_text("time;rain\n1;0,5\n2;1,5\n3;0,25\n4;2\n5;1\n6;0\n")
    rain = pd.DataFrame({"time": range(1, 7), "rain": [0.5, 1.5, 0.25, 2, 1, 0]})
    fit = cmr.CJS(cmr.example("dippers"), phi=cmr.Param("~ rain", "cloglog", rain)).fit("python")
    command = f"fit dippers.inp --groups sex=Male,Female --link Phi=cloglog {PYTHON}"
    for covariates in ("rain.csv", "phi=rain.csv"):
        assert not shell(f"{command} --phi '~ rain' --design-covariates {covariates}").err
        assert list(cmr.load("fit.cmr").params) == pytest.approx(list(fit.params))
    assert "no formula uses" in shell(f"{command} --phi '~ time' --design-covariates rain.csv").err
    assert shell(f"{command} --design-covariates rain.csv --csv rain.csv").code == 2


@pytest.mark.parametrize(("method", "nodes"), [("laplace", None), ("7", 7)])
def test_integration(shell, method, nodes):
    shell("example swans")
    shell(
        f"fit swans.xlsx --id ring --time date --occasions year --phi '~ (1 | cohort)' --integration {method} {PYTHON}"
    )
    assert cmr.load("fit.cmr").nodes == nodes


def test_profile_limits(shell, example):
    row = cmr.profile_intervals(cmr.Closed(cmr.example("voles"), p="~ c").fit("python"), "N").iloc[0]
    printed = shell(f"fit {example('voles')} --engine python --profile N").out
    assert list(map(float, printed.split()[-3:-1])) == pytest.approx([row["lcl"], row["ucl"]], abs=1e-3)


def test_show_refits_and_takes_a_c_hat(shell):
    model = cmr.CJS(cmr.example("dippers"))
    model.fit("python").save("fit.cmr")
    assert shell("show fit.cmr --refit --c-hat 4 -o wide.csv").code == 0
    assert pd.read_csv("wide.csv")["se"][0] == pytest.approx(2 * model.fit("python").estimates("phi")["se"][0])
    assert "--table takes a comparison" in shell("show fit.cmr --table t.csv").err


@pytest.mark.r("rjags")
def test_sample_takes_priors_and_advises_flags(shell):
    Path("a.inp").write_text("1000 30;\n1100 10;\n")
    run = shell("sample a.inp --model Known --engine jags --draws 30 --prior 's=normal(0, 0.01)' -o s.csv --save s.cmr")
    assert pd.read_csv("s.csv")["estimate"][0] == pytest.approx(0.5, abs=0.01)
    assert "--draws" in run.err and "--draws" in shell("show s.cmr").out


def test_one_number_is_the_length_of_every_interval(tmp_path):
    (path := tmp_path / "owls.csv").write_text("ch\n1101\n0110\n1011\n")
    assert list(model_of(path, "--intervals", 2).data.intervals) == [2, 2, 2]
