"""A coverage study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bgasp._base.arguments import flag, whole
from bgasp._base.types import Method, PathLike
from bgasp.studies._candidates import Candidate, Models, as_candidate
from bgasp.studies._replicate import CoverageStudy, check_level
from bgasp.studies._results import gather
from bgasp.studies._runner import run_replicates, warn_of_failures
from bgasp.studies._truths import FromProcess, FromSimulator, FromTable

if TYPE_CHECKING:
    from distributed import Client


def coverage(
    candidates: Mapping[str, Candidate | Models | tuple[Models, Method]],
    truth: FromProcess | FromSimulator | FromTable,
    replicates: int = 200,
    *,
    seed: int = 0,
    workers: int | None = None,
    client: "Client | None" = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    timed: bool = False,
) -> xr.Dataset:
    """Fit every candidate to the same replicates, and measure how often its intervals cover.

    Parameters
    ----------
    candidates
        By name: a `Candidate`, a pair of a model and a method, or a model. The model None is the
        automatic emulator.
    truth
        Where the replicates come from.
    replicates, seed
        A replicate depends on the seed and its number alone.
    workers
        How many local processes to use; by default one for each core.
    client
        A ``dask.distributed.Client`` to use in their place.
    checkpoint
        A file to which replicates are added as they finish. The same call then resumes, and a call
        with more replicates extends.
    progress
        As for `bgasp.fit`.
    timed
        Add each fit's ``seconds``, the one figure that differs from run to run.

    Returns
    -------
    xarray.Dataset
        ``coverage``, ``length`` and ``interval_score`` by ``candidate`` and ``level`` (0.01 to
        0.99), and ``rmse`` and ``log_score``. Each name X has ``X_se``, its Monte Carlo error;
        ``X_difference`` and ``X_difference_se``, paired against each ``versus``; and
        ``replicate_X``. Each replicate has ``r_hat``, ``ess_bulk``, ``divergences``, ``pareto_k``
        and any ``failure``, and ``failed`` counts those. `FromProcess` adds ``exact_coverage``
        (Nagy 2008, section B.4), ``parameter_bias`` on the log scale, ``parameter_coverage`` and
        ``region_coverage``. Several outputs are pooled.

    Examples
    --------
    >>> truth = bgasp.studies.FromProcess(bgasp.GaSP(ranges=0.5), runs=12, inputs=2)
    >>> ways = {"plug-in": (bgasp.GaSP(), "mle"), "known": bgasp.GaSP(ranges=0.5)}
    >>> result = bgasp.studies.coverage(ways, truth, replicates=100, workers=1)
    >>> plug_in, known = result["exact_coverage"].sel(level=0.95)
    >>> bool(plug_in < 0.9 < known)
    True
    """
    if not isinstance(candidates, Mapping) or not candidates:
        raise TypeError(f"candidates must be a dict of them by name; got {candidates!r}")
    if not isinstance(truth, FromProcess | FromSimulator | FromTable):
        raise TypeError(f"truth must be a FromProcess, FromSimulator or FromTable; got {truth!r}")
    timed = flag("timed", timed)
    named = {str(name): as_candidate(each) for name, each in candidates.items()}
    study = CoverageStudy(named, truth, whole("seed", seed, 0))
    rows = run_replicates(study, replicates, workers, client, checkpoint, progress)
    result = gather(study, rows, timed)
    for name, failures in zip(named, result["failure"].to_numpy(), strict=True):
        warn_of_failures(name, failures)
    return result


def summary(result: xr.Dataset, level: float = 0.95) -> pd.DataFrame:
    """Return a study's main figures at one level, with a row for each candidate."""
    check_level(level)
    at = result.sel(level=level, method="nearest", drop=True)
    names = ["coverage", "coverage_se", "exact_coverage", "exact_coverage_se", "length"]
    names += ["interval_score", "rmse", "log_score", "failed"]
    return at[[name for name in names if name in at]].to_dataframe()
