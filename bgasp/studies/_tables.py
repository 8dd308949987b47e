"""A coverage study as tables."""

from typing import Literal, TypeAlias

import pandas as pd
import xarray as xr

from bgasp._base.arguments import choice, listing
from bgasp.studies._figures import (
    COMPARED,
    averaged,
    checked,
    counts,
    of_replicates,
    status,
    warn_of_bad_fits,
)  # fmt: skip
from bgasp.studies._levels import check_level
from bgasp.studies._study import DIAGNOSTICS

By: TypeAlias = Literal["output", "distance", "parameter"] | None

_COLUMNS: dict[By, tuple[str, ...]] = {
    None: (*COMPARED, "simultaneous_coverage"),
    "output": COMPARED,
    "distance": ("coverage",),
    "parameter": ("bias", "coverage", "low", "high"),
}
_LEADING = (
    "coverage", "coverage_se", "exact_coverage", "exact_coverage_se", "length", "interval_score",
    "rmse", "log_score", "failed", "unconverged", "replicates",
)  # fmt: skip


def _columns(result: xr.Dataset, level: float, by: By) -> dict[str, xr.DataArray]:
    level, prefix = check_level(level), f"{choice('by', by, _COLUMNS)}_" * bool(by)
    every = {name: of_replicates(result, prefix + name, level) for name in _COLUMNS[by]}
    if not (found := {name: values for name, values in every.items() if values is not None}):
        raise ValueError(f"this study has no figures by {by}")
    return found


def _frame(columns: dict[str, xr.DataArray], by: By) -> pd.DataFrame:
    data = xr.Dataset(columns).reset_coords(drop=True)
    order = [dim for dim in ("scenario", "candidate", "replicate", by) if dim in data.dims]
    frame = data.to_dataframe(order)
    if by in order:
        # Another scenario's outputs or parameters are not this one's.
        figures = frame.columns.intersection(_COLUMNS[by])
        places = [dim for dim in order if dim in ("scenario", by)]
        frame = frame[frame[figures].notna().any(axis=1).groupby(places).transform("any")]
    return frame


def baseline(result: xr.Dataset, versus: str) -> str:
    """Refuse a name that is not a candidate's."""
    if versus not in (names := result["candidate"].to_numpy().tolist()):
        raise ValueError(f"versus must be one of {listing(map(repr, names))}; got {versus!r}")
    return versus


def summary_of(result: xr.Dataset, level: float, versus: str | None, by: By) -> pd.DataFrame:
    """Return `summary`, without its warnings."""
    columns, found = _columns(result, level, by), counts(result)
    columns = {name: values for name, values in columns.items() if name not in ("low", "high")}
    for name, values in columns.items():
        found |= averaged(name, values)
    for name, values in columns.items() if versus is not None else ():
        other = values.sel(candidate=baseline(result, str(versus)), drop=True)
        found |= averaged(f"{name}_difference", values, other)
    leading = ["bias", "bias_se", *_LEADING]
    return _frame({name: found[name] for name in leading if name in found} | found, by)


def summary(
    result: xr.Dataset, level: float = 0.95, *, versus: str | None = None, by: By = None
) -> pd.DataFrame:
    """Return a study's figures at one level, with a row for each scenario and candidate.

    They are means over the replicates that ``result`` holds, so it can be narrowed first with
    ``sel`` or ``where``. Each figure X has ``X_se``, its Monte Carlo error. ``replicates`` counts
    the fits that went in, ``unconverged`` those of them with bad chains, and ``failed`` the rest.

    Parameters
    ----------
    result
        What `coverage` returned.
    level
        From 0.01 to 0.9999. Between the levels that were measured, figures are interpolated.
    versus
        A candidate's name. It adds ``X_difference`` and ``X_difference_se``, paired by replicate.
    by
        ``"output"``, ``"distance"`` or ``"parameter"``, for a row for each of those.

    Warns
    -----
    EmulatorWarning
        If a fit failed or did not converge.
    """
    frame = summary_of(result := checked(result), level, versus, by)
    warn_of_bad_fits(result)
    return frame


def table(result: xr.Dataset, level: float = 0.95, *, by: By = None) -> pd.DataFrame:
    """Return a tidy table of a study, with a row for each scenario, candidate and replicate.

    Its columns are those labels, the figures at one level, the diagnostics, ``converged`` and any
    ``failure``. The arguments are those of `summary`. By parameter, ``low`` and ``high`` are the
    ends of the interval for the log of the parameter over its true value.

    Examples
    --------
    >>> truth = bgasp.studies.FromProcess(bgasp.GaSP(ranges=0.5), runs=12, inputs=2)
    >>> result = bgasp.studies.coverage({"mode": (bgasp.GaSP(), "map")}, truth, 3, workers=1)
    >>> bgasp.studies.table(result)[["candidate", "replicate", "converged"]]
      candidate  replicate  converged
    0      mode          0       True
    1      mode          1       True
    2      mode          2       True
    """
    columns, flags = _columns(result := checked(result), level, by), status(result)
    columns |= {name: result[name] for name in (*DIAGNOSTICS, "seconds") if name in result}
    columns |= {"converged": flags["replicates"] & ~flags["unconverged"]}
    frame = _frame(columns | {"failure": result["failure"]}, by)
    return frame[frame["failure"].notna()].reset_index()
