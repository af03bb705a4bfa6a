"""Users' text in messages and on terminals."""

from __future__ import annotations

import re
from collections.abc import Sequence

# Control characters other than the tab and the newline, and the marks that turn the direction of writing.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

# How messages point to an unknown.
_UNKNOWN = re.compile(
    r"\b(?:x|x0|jac|gradient)\[(\d+)\]|^(?:x0|x_scale|the limits in (?:bounds|lb and ub)) [^:]* at index (\d+)"
)


def printable(text: str) -> str:
    """Spells out what a terminal would obey."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def name_unknowns(message: str, labels: Sequence[str]) -> str:
    """Adds its label to each unknown that the message points to."""

    def labelled(found: re.Match[str]) -> str:
        index = int(found[1] or found[2])
        return f"{found[0]} ({labels[index]})" if index < len(labels) else found[0]

    return _UNKNOWN.sub(labelled, message)
