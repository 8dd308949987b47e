"""Users' names in a picture."""

import textwrap
from typing import Any

_LETTER = 0.56
"""A letter's mean width, in font sizes."""


def plain(name: Any) -> str:
    """Keep a user's name from being read as mathematics, or hidden from a legend."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def wrap(label: Any, inches: float) -> None:
    """Break a label's lines to fit a length."""
    width = max(int(72 * inches / (_LETTER * label.get_fontsize())), 12)
    if len(text := label.get_text()) > width:
        lines = textwrap.wrap(text.replace(r"\$", "$"), width)
        label.set_text("\n".join(lines).replace("$", r"\$"))
