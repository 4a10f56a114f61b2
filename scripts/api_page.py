"""A hook for mkdocs: after each table of docs/api.md come the docstrings of its names, which the table links to."""

import re

ROW = r"^\| `(\w+)` \|"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    return re.sub(r"(?m)^\| Name \| What it is \|\n(?:\|.*\n)+", with_docstrings, markdown)


def with_docstrings(table):
    linked = re.sub(ROW, r"| [`\1`](#fermiscope.\1) |", table[0], flags=re.MULTILINE)
    return linked + "".join(f"\n::: fermiscope.{name}\n" for name in re.findall(ROW, table[0], re.MULTILINE))
