"""`cmr doctor`."""

import argparse
import sys

import pywrap_cmr as cmr

SUMMARY = "report on R, rpy2 and the R packages, and how to mend each gap"
_WHERE = {"rpy2": "inside Python's process", "Rscript": "in a process of its own, with the same results"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    from pywrap_cmr import rbridge

    print(f"pywrap_cmr {cmr.__version__}, Python {sys.version.split()[0]}. The python engine needs none of these.")
    for finding in rbridge.diagnose():
        state = "ok" if finding.found else "MISSING"
        print(f"{state:8}{finding.name:11}{finding.version or '':10} for {finding.needed_for}")
        for line in () if finding.found else filter(None, (finding.problem, finding.remedy)):
            print(" " * 8 + line)
    if way := rbridge.way():
        print(f"R is called through {way}, {_WHERE[way]}.")
    return 0
