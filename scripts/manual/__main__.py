"""python -m scripts.manual [--everything] [PAGE ...]"""

import argparse
from pathlib import Path

from pywrap_cmr import rbridge
from scripts.manual import pages
from scripts.manual.refreshing import refresh

parser = argparse.ArgumentParser(description="Run the manual's examples, and put their output in the pages.")
parser.add_argument("pages", nargs="*", type=Path, help="by default, the README and all of docs/")
parser.add_argument(
    "--everything", action="store_true", help="also rewrite what is near enough, or only looks different"
)
arguments = parser.parse_args()

for page in [page.resolve() for page in arguments.pages] or pages.all_pages():
    if reason := pages.needs(page) and rbridge.missing(*pages.needs(page)):
        print(f"{page.name} is left as it is: {reason}")
    elif pages.examples(page):
        print(page.name, flush=True)
        refresh(page, arguments.everything)
