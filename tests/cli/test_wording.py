"""In the shell, a message's remedy is a flag."""

import argparse
import re
from pathlib import Path

import pytest

from pywrap_cmr.cli.commands import COMMANDS
from pywrap_cmr.cli.wording import worded
from tests.cli.messages import messages

PYTHON = re.compile(r"(?<![\w'\[,-])(?<!--fix )(?<!--link )[a-z_]+=(?!=)|(?<!\bI)\(\)|\bcmr\.|\b(Param|StagedModel)\b")
FLAG_WITH_VALUE = re.compile(r"--[a-z-]+ ('[^']*'|\S+=\S+)")
# Where messages arise that only a call from Python can meet, or whose keywords are MARK's or R's.
NOT_FOR_THE_SHELL = """
    cli/ examples/ formula/ habits: spelling: mixed/ population/ report/ studies/ rbridge/diagnosis rbridge/embedding
    rbridge/embedded rbridge/handles rbridge/installation rbridge/remedies rbridge/ways
    data/breeding data/capture_data data/recoding data/selection:chosen_rows data/selection:replaced data/m_array
    data/reading:read data/reading:_opened data/formats/inp/writer data/formats/inp/count_tables data/formats/r/frames
    exchange/scripts/ exchange/saving/models exchange/importing/mark/data_input exchange/importing/mark/syntax
    exchange/importing/choice:_comparison
    inference/averaging/averager inference/contrasts inference/gof/groups:_data_and_model inference/nested
    inference/relations/comparable:_check_one inference/searching/candidates inference/strategies inference/user_rows
    inference/variability inference/variance inference/yearly/
    models/declaration:seen_as models/declaration:parameters models/declaration:release_states models/declared:__init__
    models/families/popan:_refuse_fixed_n models/moving models/param:__init__ models/simulation/ models/stages/structure
    models/quantities/deriving:quantity models/quantities/nest_success models/quantities/spans
    models/quantities/deriving:_with_effects models/quantities/effects
    results/posterior:_sampled results/posterior:to_arviz
""".split()  # noqa: SIM905


def in_the_shell():
    for place, text in messages():
        if not place.startswith(tuple(NOT_FOR_THE_SHELL)):
            yield place, worded(text.replace("=X", "='X'"), argparse.Namespace(model=None))


def test_no_message_that_the_shell_can_meet_advises_python():
    """For a new message that fails here, add a phrase to `cli/wording.py`, or its place to `NOT_FOR_THE_SHELL`."""
    assert [(place, text) for place, text in in_the_shell() if PYTHON.search(FLAG_WITH_VALUE.sub("", text))] == []


def test_every_flag_that_is_advised_exists(shell):
    flags = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b")
    known = set(flags.findall("".join(shell(f"{command} --help").out for command in COMMANDS)))
    own = [text for place, text in messages() if place.startswith("cli/")]
    advised = set(flags.findall(" ".join([*own, *(text for _, text in in_the_shell())])))
    assert len(advised) > 50 and advised - known == set()


def test_a_formula_in_a_message_is_left_alone():
    message = "the fit of phi(~ cut(Age, breaks=c(0, 1)) + I(state==1)) did not converge"
    assert worded(f"{message}; try starts=8", argparse.Namespace()) == f"{message}; try --starts 8"


@pytest.mark.parametrize("command", ["fit", "compare"])
@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("voles.csv", "--model closed --mixtures 2 --p '~ 1'", "--p '~ mixture'"),
        ("mice.csv", "--model closed", "--f0 '~ sex'"),
        ("geese.csv", "--model Multistrata --link Psi=logit", "--link psi=separate_logit"),
    ],
)
def test_a_warning_is_reworded_wherever_it_is_printed(shell, command, name, flags, advice):
    shell(f"example {Path(name).stem}")
    run = shell(f"{command} {name} {flags} --engine python --starts 1 --save kept.cmr")
    assert advice in run.err and advice in run.out and advice in shell("show kept.cmr").out


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("geese.csv", "", "--model multistate"),
        ("mice.csv", "--model closed --p '~ mass'", "--model huggins"),
        ("trout.inp", "--model Burnham", "--model barker"),
        ("plovers.csv", "--layout nest", "--model nest-survival"),
    ],
)
def test_the_family_that_an_error_advises_can_be_typed(shell, name, flags, advice):
    shell(f"example {Path(name).stem}")
    command = f"fit {name} {flags} --engine python --starts 1"
    assert advice in shell(command).err and shell(f"{command} {advice}").code == 0
