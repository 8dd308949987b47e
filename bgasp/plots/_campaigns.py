"""The progress of a campaign."""

from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from bgasp._api.campaigns import Campaign
from bgasp.plots._canvas import Canvas, Where
from bgasp.plots._text import plain


def campaign(result: Campaign, *, ax: Where = None, figure: FigureBase | None = None) -> Figure:
    """Plot a campaign's answer and its 95% interval against the number of runs."""
    if not isinstance(result, Campaign):
        raise TypeError("result must be what bgasp.campaign returned")
    if result.answer is None or (history := result.history.dropna()).empty:
        raise ValueError("this campaign has no answer yet")
    canvas = Canvas(ax, figure)
    panel = canvas.panels(1)[0]
    panel.vlines(history.index, history["low"], history["high"], color="0.6")
    panel.plot(history.index, history["value"], "o-")
    if 0 < 100 * history["value"].min() < history["high"].max():
        panel.set_yscale("log")
    panel.set(xlabel="Runs", ylabel=plain(result.answer.title))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    return canvas.finished()
