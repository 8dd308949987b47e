"""Notes, warnings and errors on standard error, in the command line's own terms."""

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import typer
from rich.console import Console
from rich.text import Text

from bgasp._base.arguments import EmulatorWarning

_STYLES = {"note": "cyan", "warning": "yellow", "error": "bold red"}
_SETTING = re.compile(
    r"\b(criterion|discrepancy|nugget|method|refine|prior|trend|structure|transform|warp|direction|likeness|neighbours|kernel|shared|drop_failed)="
    r"""(?:["'](\w+)["']|(True|False)|(?<=neighbours=)(\d+))"""
)
_KEYWORDS = re.compile(r"\b(output_bounds|noise_sd|discrepancy_sd)\b")
_BARE_KEYWORDS = re.compile(r"\b(log|noise)=(?=$|\s)")


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _as_flag(match: re.Match[str]) -> str:
    name, word, truth, count = match.groups()
    if (name, truth) == ("shared", "False"):
        return "--separate"
    return _flag(name) + (f" {word or count}" if word or count else "")


def advice_as_flags(text: str) -> str:
    """Write advice to give ``log=`` or ``noise=`` as flags, and leave users' names as they are."""
    return _BARE_KEYWORDS.sub(lambda match: _flag(match[1]), text)


def for_terminal(text: str) -> str:
    """Write Python's keywords as flags, and control characters in users' names as escapes."""
    flagged = _SETTING.sub(_as_flag, text)
    flagged = _KEYWORDS.sub(lambda match: _flag(match[1]), advice_as_flags(flagged))
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], flagged)


def say(kind: str, messages: Iterable[object]) -> None:
    """Print notes, warnings or errors."""
    console = Console(stderr=True, soft_wrap=True)
    for message in messages:
        console.print(Text.assemble((f"{kind}: ", _STYLES[kind]), for_terminal(str(message))))


def _settle_output() -> None:
    """Drop output that cannot be written, or Python would report the failure again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Make a subcommand print its warnings, and end a user's mistake without a traceback."""

    def show(message: Any, *where: Any) -> None:
        say("warning", [message])

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EmulatorWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            try:
                command(**arguments)
                sys.stdout.flush()
            except BrokenPipeError:
                raise
            except (ValueError, OSError, MemoryError) as error:
                words = re.sub(r"^\[Errno \d+\] ", "", str(error))
                say("error", [words or "the computer ran out of memory"])
                _settle_output()
                raise typer.Exit(1) from None

    return run
