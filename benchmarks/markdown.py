"""Markdown tables, figures as text, and the page's marked sections."""

import re
from collections.abc import Iterable, Sequence
from math import isfinite

NOTHING = "–"
NOT_RUN = "Not measured."


def table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    """The first `words` columns are text, and the others figures, set to the right."""
    body = list(rows)
    if not body:
        return NOT_RUN
    rule = ["---" if k < words else "--:" for k in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def figure(value: float, unit: str = "") -> str:
    """Three digits, or a whole number from 100."""
    if not isfinite(value):
        return NOTHING
    return (f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}") + unit


def mebibytes(size: float) -> str:
    return figure(size / 2**20, " MiB")


def fill(page: str, sections: dict[str, str]) -> str:
    """Replaces what stands between <!-- name --> and <!-- /name -->."""
    for name, content in sections.items():
        marked = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", page, re.S)
        if marked is None:
            raise RuntimeError(f"the page lacks the markers <!-- {name} --> and <!-- /{name} -->")
        page = f"{page[: marked.start(1)]}\n{content}\n{page[marked.end(1) :]}"
    return page
