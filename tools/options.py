"""Writes docs/options.md from the library. After `make lib`, run `PYTHONPATH=python python -m tools.options`."""

from pathlib import Path

from pymalm import Option, describe_options
from pymalm._options import PYTHON_OPTIONS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "options.md"
TEMPLATE = """\
<!-- tools/options.py writes this page from the library. -->
# Options

## In every language

{shared}

## In Python only

{python}

## Setting and listing them

| Language | Set | List |
|---|---|---|
| Python | `minimize(…, tol=1e-6)` or `options={{"tol": 1e-6}}` | `pymalm.describe_options()` |
| C | `malm_set_option(solver, "tol", "1e-6")` | `malm_option_at(index)` |
| Go | `s.Options.Tol = 1e-6` or `s.Options.Set("tol", "1e-6")` | `solver.OptionList()` |

In Python an option holds for one solve. In C and Go it stays with the solver. An unknown name, or a value outside
the range, is an error.
"""


def table(options: list[Option]) -> str:
    rows = [f"| `{o.name}` | {o.kind} | {o.default} | {o.range} | {o.help} |" for o in options]
    return "\n".join(["| Name | Type | Default | Range | Meaning |", "|---|---|---|---|---|", *rows])


def page() -> str:
    """Returns the text of the page."""
    shared = [option for option in describe_options().values() if option not in PYTHON_OPTIONS]
    return TEMPLATE.format(shared=table(shared), python=table(list(PYTHON_OPTIONS)))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
