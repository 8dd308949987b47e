"""How a goal is described on the command line."""

from collections.abc import Callable
from typing import Any

import bgasp
from bgasp._base.arguments import choice, listing

_FLAGS = {
    "variance": (),
    "improvement": ("maximise", "subject_to"),
    "exceedance": ("threshold", "below"),
    "match": ("observed",),
    "accuracy": ("tolerance",),
}


def by_name(flag: str, texts: list[str] | None, form: str, read: Callable[[str], Any]) -> Any:
    """Read some ``NAME=...``."""
    found = {}
    for text in texts or ():
        name, _, rest = text.rpartition("=")
        try:
            found[name] = read(rest)
        except ValueError:
            name = ""
        if not name:
            raise ValueError(f"{flag} must look like NAME={form}; got {text!r}")
    if len(found) < len(texts or ()):
        raise ValueError(f"{flag} is given twice for one name")
    return found


def _limits(text: str) -> tuple[float | None, ...]:
    low, high = text.split(":")
    return tuple(float(end) if end else None for end in (low, high))


def _measured(text: str) -> tuple[float, float]:
    value, sd = map(float, text.split(":"))
    if not sd >= 0:
        raise ValueError(text)
    return value, sd**2


def goal_of(criterion: str, outputs: tuple[str, ...], output: str | None, **flags: Any) -> Any:
    """Return what `Emulator.suggest` takes as its criterion."""
    choice("criterion", criterion, tuple(_FLAGS))
    for owner, names in _FLAGS.items():
        for name in names:
            if owner != criterion and flags[name] is not None and flags[name] is not False:
                raise ValueError(f"--{name.replace('_', '-')} belongs to --criterion {owner}")
    if criterion == "variance":
        return criterion
    if criterion != "improvement" and flags[needed := _FLAGS[criterion][0]] is None:
        raise ValueError(f"--criterion {criterion} needs --{needed}")
    if criterion == "accuracy":
        return bgasp.goals.Accuracy(by_name("--tolerance", flags["tolerance"], "ERROR", float))
    if criterion == "match":
        pairs = by_name("--observed", flags["observed"], "VALUE:SD", _measured).items()
        return bgasp.goals.Match(*({name: each[i] for name, each in pairs} for i in range(2)))
    if output is None and len(outputs) > 1:
        purpose = "to improve" if criterion == "improvement" else "has the threshold"
        raise ValueError(f"say with --output which of {listing(outputs)} {purpose}")
    if criterion == "exceedance":
        return bgasp.goals.Exceedance(output, flags["threshold"], below=flags["below"])
    kind = bgasp.goals.Maximise if flags["maximise"] else bgasp.goals.Minimise
    return kind(output, by_name("--subject-to", flags["subject_to"], "LOW:HIGH", _limits))
