"""The examples of the README and the manual run, and the pages show what they print and draw."""

import re

import pytest

import pywrap_cmr as cmr
from scripts.manual import pages
from scripts.manual.comparing import alike
from scripts.manual.pages import ROOT
from scripts.manual.refreshing import refresh, stale
from tests.conftest import skip_without_r

PAGES = [page for page in pages.all_pages() if pages.examples(page)]
SMALL_PAGE = """
```python
from matplotlib import pyplot as plt
survival = 0.75
print(f"survival {survival:.3f}")
plt.plot([1, 2], [1, survival])
```

![A line](figures/drawn/line.png)
"""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_give(page):
    if needed := pages.needs(page):
        skip_without_r(*needed)
    faults = stale(page)
    assert not faults, "\n".join([*faults, "If that is right, run `make docs`, and mend the text around it."])


def test_a_changed_example_is_noticed_and_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "DRAWN", tmp_path)
    (page := tmp_path / "page.md").write_text(SMALL_PAGE)
    refresh(page, everything=False)
    assert "```\n\n```output\nsurvival 0.750\n```\n\n![A line]" in page.read_text() and stale(page) == []
    page.write_text(page.read_text().replace("= 0.75", "= 0.76"))
    text, figure = stale(page)
    assert "+survival 0.760" in text and "line.png" in figure


@pytest.mark.parametrize(
    ("given", "same"),
    [("k  3 0.613 R 4.5.0", True), ("k 4 0.612 R 4.2.2", False), ("k 3 0.615 R 4.2.2", False), ("K 3 0.612 R", False)],
)
def test_only_rounding_spacing_and_versions_may_differ(given, same):
    assert alike("k 3 0.612 R 4.2.2", given) == same


def test_a_table_that_pandas_cuts_is_refused(tmp_path):
    (page := tmp_path / "page.md").write_text("```python\nimport pandas\nprint(pandas.DataFrame([range(60)]))\n```\n")
    with pytest.raises(ValueError, match="behind dots"):
        stale(page)


def test_every_drawn_figure_is_on_a_page():
    shown = [path for page in PAGES for example in pages.examples(page) for path in example.figures]
    assert sorted(shown) == sorted(pages.DRAWN.iterdir())


def test_the_api_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: [\w.]+\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M))
    assert set(cmr.__all__) <= listed


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_into_the_manual_lead_to_pages_that_exist(name):
    links = re.findall(r"\]\((docs/[^)#]+)", (ROOT / name).read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_version_is_the_same_everywhere():
    assert f'version = "{cmr.__version__}"' in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert f"\nversion: {cmr.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
