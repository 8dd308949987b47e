"""`bgasp.report`."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure

from bgasp import plots
from bgasp._api.calibrate import Calibration, posterior_of
from bgasp._api.campaigns import Campaign, campaign_pieces
from bgasp._api.emulator import Emulator
from bgasp._base.arguments import listing
from bgasp._base.files import replacing, writable_file
from bgasp._base.types import PathLike
from bgasp._calibration.concerns import warnings_of
from bgasp._calibration.summary import summarise
from bgasp._report.page import page
from bgasp._validation.result import Validation


def parts_of(
    result: Emulator | Calibration | Campaign,
) -> tuple[Emulator, Sequence[str], Callable[[], Figure] | None]:
    """Return a result's emulator, the lines of any answer, and what draws that."""
    if isinstance(result, Calibration):
        posterior = posterior_of(result)
        lines = summarise(posterior, warnings_of(posterior))
        return Emulator(posterior.problem.record), lines, partial(plots.calibration, result)
    if isinstance(result, Campaign):
        if result.emulator is None:
            raise ValueError("too few runs of this campaign worked for it to have an emulator")
        draw = None if result.history.dropna().empty else partial(plots.campaign, result)
        return result.emulator, campaign_pieces(result), draw
    if isinstance(result, Emulator):
        return result, (), None
    raise TypeError(
        f"report takes the result of fit, calibrate or campaign; got {type(result).__name__}"
    )


def write_page(path: PathLike, html: str) -> None:
    """Replace any file that is there only once the new one is whole."""
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def report(
    result: Emulator | Calibration | Campaign,
    path: PathLike,
    *,
    validation: Validation | None = None,
) -> None:
    """Write one self-contained web page about an emulator, and any answer that it gave.

    Parameters
    ----------
    result
        What `fit`, `calibrate` or `campaign` returned.
    path
        The HTML file, which loads nothing from elsewhere.
    validation
        A check of the emulator; by default its `Emulator.loo`.
    """
    writable_file(path)
    emulator, answer, draw = parts_of(result)
    validation = emulator.loo() if validation is None else validation
    if not isinstance(validation, Validation) or validation.outputs != emulator.outputs:
        raise ValueError(f"validation must be a check of {listing(emulator.outputs)}")
    write_page(path, page(emulator, validation, (), answer, draw))
