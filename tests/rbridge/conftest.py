import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture
def start_python(tmp_path):
    """Start some code in a new interpreter, in an empty folder, with `rbridge` imported."""
    processes = []

    def start(code, **variables):
        environment = os.environ | {"PYTHONPATH": str(CHECKOUT)} | variables
        process = subprocess.Popen(
            [sys.executable, "-c", "from pywrap_cmr import rbridge\n" + textwrap.dedent(code)],
            cwd=tmp_path,
            env={name: str(value) for name, value in environment.items() if value is not None},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def python(start_python):
    """Run such code, which must succeed, and give its standard output and standard error."""

    def run(code, **variables):
        process = start_python(code, **variables)
        out, err = process.communicate(timeout=300)
        assert process.returncode == 0, err
        return out, err

    return run
