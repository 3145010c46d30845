"""The manual's page on the command line is complete. tests/test_docs.py runs its commands."""

from pywrap_cmr.cli.families import mark_types, shell_name
from pywrap_cmr.examples.catalogue import EXAMPLES
from scripts.manual.pages import ROOT


def test_the_manual_lists_every_example_and_data_type():
    text = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert [own.name for own in EXAMPLES.values() if f"| `{own.name}` | `{shell_name(own.family)}` |" not in text] == []
    assert [name for name in mark_types() if f"`{name}`" not in text] == []
