"""Parse the arguments, run the command, and print its warnings and errors."""

import argparse
import sys
import warnings
from collections.abc import Sequence

import pywrap_cmr as cmr
from pywrap_cmr.cli import head_start
from pywrap_cmr.cli.commands import COMMANDS
from pywrap_cmr.cli.terminal import say, tolerant_streams
from pywrap_cmr.cli.wording import worded
from pywrap_cmr.errors import CMRError, CMRWarning

_MISTAKE = 2
_LONGEST_USAGE = 5  # lines; a longer list of flags would bury the error that follows it
_INTERRUPTED, _CLOSED_PIPE = 130, 141  # as a shell reports these signals: 128 and the signal's number


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    head_start.give_to_r(arguments, lambda: parser_for(arguments))
    with tolerant_streams() as output:
        code = _run(parser_for(arguments).parse_args(arguments))
        output.flush()
        if isinstance(output.fault, BrokenPipeError):
            return code or _CLOSED_PIPE
        if output.fault is not None:
            say("error", f"not all of the output could be printed: {output.fault.strerror}")
            return _MISTAKE
    return code


def _run(args: argparse.Namespace) -> int:
    messages: set[str] = set()

    def warn_once(message: Warning | str, *_: object, **__: object) -> None:
        if (text := worded(message, args)) not in messages:
            messages.add(text)
            say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CMRWarning)
        warnings.showwarning = warn_once
        try:
            code: int = args.run(args)
        except (CMRError, OSError) as error:
            say("error", worded(error, args))
            return _MISTAKE
        except KeyboardInterrupt:
            return _INTERRUPTED
    return code


def parser_for(arguments: Sequence[str]) -> argparse.ArgumentParser:
    """Only a command that is named gets its arguments, since those of a model need every family imported."""
    parser = argparse.ArgumentParser(
        prog="cmr",
        description="Capture-mark-recapture models, fitted in R and checked by NumPy. To start, try `cmr example`.",
        epilog="Exit codes: 0 success; 1 a failed check or no convergence; 2 a mistake in the command or the data.",
    )
    parser.add_argument("--version", action="version", version=f"pywrap_cmr {cmr.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY, allow_abbrev=False)
        if name in arguments[:1]:
            command.add_arguments(subparser)
            if len(subparser.format_usage().splitlines()) > _LONGEST_USAGE:
                subparser.usage = "%(prog)s FILE [OPTION ...]"
        subparser.set_defaults(run=command.run)
    return parser
