"""What a verdict must allow for, beyond the errors that it is shown."""

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.arrays import spaced
from bgasp._base.types import Array
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import JUMP, FitRecord
from bgasp._validation.unseen import HeldOut
from bgasp._validation.verdict import Evidence

_POINTS, _NOISE_POINTS = 128, 512
_PLAIN_NOISE = 0.7
"""Without replicates, noise is believed only if it is this share of the predictive variance."""
_NOISE_LEFT_OUT = (
    "The known noise was left out of these intervals; if these runs have noise too, give it as "
    "noise= to validate."
)


def _caveat(record: FitRecord) -> str:
    if record.runs.failure_codes:
        return "some runs seem to hold a code for failure, as the fit's warning says"
    if jumps := [words for words in record.suspects.values() if words.startswith(JUMP)]:
        return jumps[0].partition(". ")[0]
    if record.suspects:
        return "a run disagrees with the others, as the fit's warning says; check that run first"
    if record.runs.explored.shape.one_at_a_time:
        return "the runs vary one input at a time, so they cannot show interactions"
    return ""


def _scope(record: FitRecord) -> str:
    runs = record.runs
    places = [f"where {runs.explored.shape.tie_words()}"] * bool(runs.explored.shape.ties)
    if not places and runs.explored.shape.gaps.has_a_ridge:
        places.append("along the ridge on which the correlated inputs lie")
    if names := [
        runs.inputs[j]
        for j in runs.explored.shape.two_level_inputs
        if j in runs.explored.shape.sparse_levels
    ]:
        places.append(f"at the two levels of {listing(names)}")
    return f"This holds only {listing(places)}." if places else ""


def _with_noise(
    evidence: Evidence, record: FitRecord, X: Array, y: Array, known: Array | None
) -> Evidence:
    """Add the noise at the runs that were checked, if it can be told from unresolved detail.

    ``known`` has their known variances.
    """
    runs, some = record.runs, spaced(np.arange(len(X)), _NOISE_POINTS)
    spare = runs.observed.replicates
    is_plain = runs.can_show_noise and evidence.noise_share > _PLAIN_NOISE
    is_measured = runs.observed.measure_noise or known is not None
    if not (is_measured or is_plain) or not np.ptp(y):
        return evidence
    latent = at_points(record, X[some], latent=True)
    noise = np.mean(latent.noise_sd**2)
    if runs.observed.replicates and runs.observed.measure_noise:
        # A nugget also takes up what the kernel cannot follow, and replicates do not.
        noise = min(noise, runs.observed.pure_error[0] * (1 + 3 * np.sqrt(2 / spare)))
    if known is not None:
        noise = known.mean() + noise * (runs.observed.has_known_noise)
    return evidence._replace(
        noise=float(noise / y.var()),
        latent_variance=float(np.mean(latent.sd**2) / y.var()),
        is_measured=is_measured,
    )


def with_context(
    evidence: Evidence, record: FitRecord, held_out: HeldOut | None, y: Array
) -> Evidence:
    """Add what one output's emulator expects of itself, and what its runs cannot show."""
    runs = record.runs
    X = runs.probes[:_POINTS]
    covered = ~at_points(record, X).outside
    if has_box := covered.sum() >= _POINTS / 8:
        X = X[covered]
    prediction, latent = at_points(record, X), at_points(record, X, latent=True)
    variance, of_runs = np.mean(prediction.sd**2), runs.Y.var()
    noise = 0.0 if record.mixture.interpolates else variance - np.mean(latent.sd**2)
    known = runs.observed.variances.mean()
    evidence = evidence._replace(noise_share=float((noise + known) / max(variance + known, 1e-300)))
    checked = held_out or HeldOut(runs.X[runs.observed.sites], runs.observed.known)
    evidence = _with_noise(evidence, record, checked.X, y, checked.noise)
    if held_out is not None:
        lacks_noise = runs.observed.has_known_noise and held_out.noise is None
        return evidence._replace(scope=_NOISE_LEFT_OUT * lacks_noise)
    expected = 1 - variance / max(of_runs, np.var(prediction.mean)) if has_box else 1.0
    folds = runs.folds
    return evidence._replace(
        folds=sum(map(len, folds.groups)) if folds else 0,
        expected_q2=float(expected),
        caveat=_caveat(record),
        scope=_scope(record),
    )
