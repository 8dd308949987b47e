"""Ticks whose labels have room."""

from typing import Any

import numpy as np
from matplotlib import ticker

from bgasp._base.types import Array
from bgasp._data.kinds import Kinds
from bgasp.plots._text import plain, wrap

_DIGIT, _GAP = 0.64, 1.2
"""A digit's width, and the least space between two labels, in font sizes."""
_DECADES = 2.0
"""A log axis that spans fewer is marked with plain numbers."""


class Roomy(ticker.Locator):
    """The most round ticks whose labels do not touch, at the size that the axes are drawn."""

    def __init__(self, whole: bool = False) -> None:
        self._whole = whole

    def _candidates(self, low: float, high: float, is_log: bool) -> list[Array]:
        steps = [1, 2, 5, 10]
        even = [
            ticker.MaxNLocator(bins, steps=steps, integer=self._whole).tick_values(low, high)
            for bins in (7, 6, 5, 4, 3, 2)
        ]
        if not is_log:
            return [np.asarray(each) for each in even]
        first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
        decades = 10 ** np.arange(first, last + 1)
        powers = [decades[::step] for step in range(1, len(decades))]
        if high / low >= 10**_DECADES:
            return powers
        between = [np.outer(decades, each).ravel() for each in ([1, 2, 5], [1, 3])]
        own = [*between, *powers] if high / low > 4 else []
        return [np.asarray(each) for each in own + even]

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        size, ends = axis.get_major_ticks(1)[0].label1.get_size(), []
        for each in self._candidates(low, high, axis.get_scale() == "log"):
            slack = 1e-9 * (high - low) * (axis.get_scale() != "log")
            ticks = each[(low - slack <= each) & (each <= high + slack)]
            if len(ticks) < 2:
                continue
            ends.append(ticks[[0, -1]])
            labels = axis.get_major_formatter().format_ticks(ticks)
            places = axis.axes.get_xaxis_transform().transform(np.c_[ticks, ticks])[:, 0]
            widths = _DIGIT * size * np.array([4 if "$" in t else len(t) for t in labels])
            room = np.abs(np.diff(places)) * 72 / axis.axes.figure.dpi
            if len(ticks) <= 7 and (room >= (widths[1:] + widths[:-1]) / 2 + _GAP * size).all():
                return ticks
        return max(ends, key=np.ptp, default=np.array([low, high]))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Widen limits that are equal, as the axis's scale needs."""
        is_log = self.axis.get_scale() == "log"  # type: ignore[union-attr]
        own = ticker.LogLocator() if is_log else ticker.AutoLocator()
        own.set_axis(self.axis)
        return own.nonsingular(v0, v1)


def _number(value: float, _: Any) -> str:
    mantissa, _, power = f"{value:.6g}".partition("e")
    return f"{mantissa}e{int(power)}".replace("-", "−") if power else mantissa


def make_room(axis: Any) -> None:
    """Give an x axis `Roomy` ticks, unless it has been given others."""
    if isinstance(axis.get_major_locator(), ticker.AutoLocator | ticker.LogLocator):
        axis.set_major_locator(Roomy())
    if axis.get_scale() == "log":
        axis.set_major_formatter(ticker.FuncFormatter(_number))
        axis.set_minor_formatter(ticker.NullFormatter())
    (formatter := axis.get_major_formatter()).format_ticks(axis.get_majorticklocs())
    if formatter.get_offset() and len(axis.get_label_text()) > 8:
        # A common factor or offset is written in the label's line.
        axis.labelpad = 16


def mark_levels(axis: Any, codes: Any, levels: Any) -> None:
    """Write the levels of a category along an axis."""
    words = [plain(each) for each in levels]
    room = 20 if axis.axis_name == "x" else np.inf
    slant = {"rotation": 45, "ha": "right"} if len(words) <= 10 else {"rotation": 90}
    step = -(-len(words) // 16)
    crowded = len(words) * max(map(len, words)) > room
    axis.set_ticks(list(codes)[::step], words[::step], **slant if crowded else {})
    axis.axes.set(**{f"{axis.axis_name}lim": (min(codes) - 0.5, max(codes) + 0.5)})


def mark_kind(axis: Any, kinds: Kinds, name: str) -> None:
    """Give an input's axis the ticks that suit its kind."""
    if levels := kinds.levels.get(name, (False, True) * (name in kinds.flags)):
        mark_levels(axis, range(len(levels)), levels)
    elif name in kinds.whole and axis.get_scale() == "linear":
        along = axis.axis_name == "x"
        axis.set_major_locator(Roomy(whole=True) if along else ticker.MaxNLocator(4, integer=True))


def name_rows(ax: Any, names: Any, inches: float = 2.2) -> None:
    """Write names down the y axis, at 0, 1, 2 and so on, in lines of some length."""
    ax.set_yticks(np.arange(len(names)), [plain(name) for name in names])
    # A panel that shares this axis hides its labels.
    for label in (labels := [tick.label1 for tick in ax.yaxis.get_major_ticks()]):
        wrap(label, inches)
    ax.set_yticklabels([label.get_text() for label in labels])
    ax.set_ylim(len(names) - 0.4, -0.6)
