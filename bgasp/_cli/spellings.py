"""How an input is described on the command line."""

import math
from typing import Any

from bgasp.inputs import Category, Integer

SPELLINGS = (
    "LOW:HIGH, LOW:HIGH:log, LOW:HIGH:int, levels as oak,ash or oak:0.7,ash:0.3, normal:MEAN:SD, "
    "lognormal:MU:SIGMA, triangular:LOW:MODE:HIGH, uniform:LOW:HIGH, weibull:SHAPE:SCALE, "
    "gamma:SHAPE:SCALE or beta:A:B"
)
_DISTRIBUTIONS: dict[str, Any] = {
    "normal": lambda stats, mean, sd: stats.norm(mean, sd),
    "lognormal": lambda stats, mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "triangular": lambda stats, a, mode, b: stats.triang((mode - a) / (b - a), a, b - a),
    "uniform": lambda stats, low, high: stats.uniform(low, high - low),
    "weibull": lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    "beta": lambda stats, a, b: stats.beta(a, b),
}


def parse_level(word: str) -> Any:
    """Return a number if that is written the same way, and else the text."""
    for kind in (int, float):
        try:
            if str(value := kind(word)) == word and math.isfinite(value):
                return value
        except ValueError:
            continue
    return word


def _category(text: str) -> Category:
    parts = [[word.strip() for word in each.split(":")] for each in text.split(",")]
    words, *shares = zip(*parts, strict=True)
    if len(shares) > 1 or not all(words):
        raise ValueError(text)
    return Category([*map(parse_level, words)], [*map(float, shares[0])] if shares else None)


def _described(text: str) -> tuple[Any, bool]:
    """Return what follows a name's equals sign, and whether it is on a log scale."""
    first, *rest = parts = text.split(":")
    if "," in text:
        return _category(text), False
    if first.lower() in _DISTRIBUTIONS:
        from scipy import stats

        return _DISTRIBUTIONS[first.lower()](stats, *map(float, rest)), False
    read: Any = int if "int" in rest else float
    low, high = map(read, parts[:2])
    if sorted(parts[2:]) not in ([], ["log"], ["int"], ["int", "log"]):
        raise ValueError(text)
    return Integer(low, high) if "int" in rest else (low, high), "log" in rest


def parse_inputs(texts: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Read ``NAME=...`` for some inputs. Return them, and the names that are on a log scale."""
    inputs, log = {}, []
    for text in texts:
        name, _, rest = text.rpartition("=")
        if name in inputs:
            raise ValueError(f"the bounds of {name} are given twice")
        try:
            inputs[name], is_log = _described(rest)
        except (ValueError, TypeError, ArithmeticError):
            name = ""
        if not name:
            raise ValueError(
                f"bounds must look like rw=0.05:0.15 or r=1:1e4:log; got {text!r}. After the name "
                f"may come {SPELLINGS}"
            )
        log += [name] * is_log
    return inputs, log
