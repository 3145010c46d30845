"""The API page takes each parameter's default from griffe's reading of the docstring, which can go wrong in two ways.

A type in braces, such as ``{"a", "b"}``, makes the first choice the default. Names that share a line, as in
``sep, decimal : str``, all get the default of the first.
"""

import re
from collections.abc import Iterator

import griffe

from scripts.manual.pages import ROOT


def documented(item) -> Iterator:
    """An object of the page and its public members, each where it is defined."""
    yield item.final_target if item.is_alias else item
    if item.is_class:
        for name, member in item.all_members.items():
            if name == "__init__" or not name.startswith("_"):
                yield from documented(member)


def wrong_defaults(item) -> list[str]:
    if item.docstring is None or not (item.is_class or item.is_function):
        return []
    listings = (griffe.DocstringSectionParameters, griffe.DocstringSectionOtherParameters)
    sections = [section for section in item.docstring.parse("numpy", warnings=False) if isinstance(section, listings)]
    faults = []
    for shown in (parameter for section in sections for parameter in section.value):
        # A name that is not in the signature is one of its **keywords, so it has no default there.
        real = item.parameters[shown.name].default if shown.name in item.parameters else None
        if str(shown.default).replace('"', "'") != str(real).replace('"', "'"):
            faults.append(f"{item.path}: {shown.name} is shown with the default {shown.default}, but has {real}")
    return faults


def test_every_default_on_the_page_is_the_signatures():
    package = griffe.load("pywrap_cmr", search_paths=[ROOT], allow_inspection=False)
    paths = re.findall(r"^::: pywrap_cmr\.([\w.]+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    items = {item.path: item for path in paths for item in documented(package[path])}
    assert "pywrap_cmr.data.reading.read" in items
    faults = [fault for item in items.values() for fault in wrong_defaults(item)]
    assert not faults, "\n".join([*faults, "List choices in the description, and part names whose defaults differ."])


def test_both_kinds_of_wrong_default_are_noticed():
    source = '''
def fit(link=None, starts=4, seed=0):
    """Fit.

    Parameters
    ----------
    link : {"logit", "sin"}, optional
    starts, seed : int
    """
'''
    with griffe.temporary_visited_module(source) as module:
        link, seed = wrong_defaults(module["fit"])
    assert link.endswith('link is shown with the default "logit", but has None')
    assert seed.endswith("seed is shown with the default 4, but has 0")
