"""A coverage study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from bgasp._base.arguments import flag, whole
from bgasp._base.types import Method, PathLike
from bgasp.studies._candidates import Models, Tested, as_candidate
from bgasp.studies._figures import warn_of_bad_fits
from bgasp.studies._replicate import CoverageScenario
from bgasp.studies._results import gather
from bgasp.studies._runner import run_replicates
from bgasp.studies._study import Study
from bgasp.studies._truths import Truth

if TYPE_CHECKING:
    from distributed import Client


def _by_name(argument: str, values: Any) -> dict[Any, Any]:
    if not isinstance(values, Mapping) or not values:
        raise TypeError(f"{argument} must be a dict of one or more by name; got {values!r}")
    if len(named := {str(name): each for name, each in values.items()}) < len(values):
        raise ValueError(f"two names in {argument} are the same as text: {list(values)!r}")
    return named


def study_of(candidates: Any, truth: Any, seed: int) -> Study:
    """Check what makes a coverage study."""
    tested = {k: as_candidate(k, v) for k, v in _by_name("candidates", candidates).items()}
    truths = _by_name("truth", truth) if isinstance(truth, Mapping) else {None: truth}
    for each in truths.values():
        if not isinstance(each, Truth):
            raise TypeError(
                "truth must be a FromProcess, FromSimulator or FromTable, or a dict of them; got "
                f"{each!r}"
            )
    scenarios = {name: CoverageScenario(each) for name, each in truths.items()}
    return Study(scenarios, tested, whole("seed", seed, 0))


def coverage(
    candidates: Mapping[str, Tested | Models | tuple[Models, Method]],
    truth: Truth | Mapping[str, Truth],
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
        automatic emulator. Any other method is a scikit-learn regressor with ``return_std``, or a
        function of ``(X, y, seed)``. That returns an `Emulator`, or a function from points to a
        SciPy distribution. A figure that a candidate cannot give is NaN.
    truth
        Where the replicates come from. A dict of them by name adds a ``scenario`` dimension.
    replicates, seed
        A replicate depends on the seed and its number alone.
    workers
        How many local processes to use; by default one for each core.
    client
        A ``dask.distributed.Client`` to use in their place.
    checkpoint
        A file to which fits are added as they finish. A later call makes only those that it lacks,
        so it can resume, or add replicates, candidates and scenarios.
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
        ``replicate_X``. There are also ``simultaneous_coverage``, ``distance_coverage`` and each
        output's ``output_X``. Each replicate has ``r_hat``, ``ess_bulk``, ``divergences``,
        ``pareto_k``, ``converged`` and any ``failure``. `FromProcess` adds ``exact_coverage``
        (Nagy 2008, section B.4), ``parameter_bias`` on the log scale, ``parameter_coverage`` and
        ``region_coverage``. The stored means are of all the replicates; `summary`, `table` and the
        plots work from those that a selection has kept.

    Warns
    -----
    EmulatorWarning
        If a fit failed or did not converge.

    Examples
    --------
    >>> truth = bgasp.studies.FromProcess(bgasp.GaSP(ranges=0.5), runs=12, inputs=2)
    >>> ways = {"plug-in": (bgasp.GaSP(), "mle"), "known": bgasp.GaSP(ranges=0.5)}
    >>> result = bgasp.studies.coverage(ways, truth, replicates=100, workers=1)
    >>> plug_in, known = result["exact_coverage"].sel(level=0.95)
    >>> bool(plug_in < 0.9 < known)
    True
    """
    study, timed = study_of(candidates, truth, seed), flag("timed", timed)
    done = run_replicates(study, replicates, workers, client, checkpoint, progress)
    result = gather(study, done, int(replicates), timed)
    warn_of_bad_fits(result)
    return result
