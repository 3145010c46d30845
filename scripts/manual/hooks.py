"""What MkDocs does to a page so that it reads as it does on GitHub."""

import re
from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    r"""In a table, GitHub needs ``\|`` for a bar in code, and Python-Markdown would print the backslash."""

    def unescaped(row: re.Match[str]) -> str:
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    return re.sub(r"^\|.*", unescaped, markdown, flags=re.MULTILINE)
