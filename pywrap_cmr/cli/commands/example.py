"""`cmr example`."""

import argparse
import shlex
import textwrap

from pywrap_cmr.cli.families import shell_name
from pywrap_cmr.cli.wording import as_flags
from pywrap_cmr.examples.catalogue import EXAMPLES, named
from pywrap_cmr.examples.opening import copied

SUMMARY = "write a small simulated data set to try the commands on, or list them"

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help=", ".join(EXAMPLES))
    parser.add_argument("--out", "-o", default=".", metavar="DIR", help="the folder to write into (default: this one)")


def run(args: argparse.Namespace) -> int:
    if args.name is None:
        print("Simulated data sets. `cmr example NAME` writes one, and tells its true values.\n")
        for example in EXAMPLES.values():
            print(f"{example.name:13}{shell_name(example.family):22}{example.shape}")
        return 0
    example = named(args.name)
    data, *covariates = map(str, copied(example, args.out))
    keywords = {"model": shell_name(example.family), **example.reading, **example.model}
    if covariates:
        keywords["design_covariates"] = covariates[0]
    for paragraph in (
        f"Wrote {data}: {example.shape}." + "".join(f" Its design covariates are in {path}." for path in covariates),
        f"The data are simulated. True values: {example.true_values}. {example.remark}",
    ):
        print(textwrap.fill(paragraph, _WIDTH, break_long_words=False, break_on_hyphens=False))
    print(f"\nTo fit the model from which they were drawn:\n  cmr fit {shlex.quote(data)} {as_flags(keywords)}")
    return 0
