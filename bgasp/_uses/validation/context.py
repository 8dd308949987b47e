"""What a verdict must allow for, beyond the errors that it is shown."""

import numpy as np

from bgasp._base.arguments import listing
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._uses.validation.verdict import Evidence

_POINTS = 128


def _doubt(record: FitRecord) -> str:
    if record.suspects:
        return "a run disagrees with the others, as the fit's warning says; check that run first"
    if record.runs.shape.one_at_a_time:
        return "the runs vary one input at a time, so they cannot show interactions"
    return ""


def _scope(record: FitRecord) -> str:
    runs = record.runs
    places = [f"where {runs.shape.tie_words()}"] * bool(runs.shape.ties)
    if names := [
        runs.inputs[j] for j in runs.shape.two_level_inputs if j in runs.shape.sparse_levels
    ]:
        places.append(f"at the two levels of {listing(names)}")
    return f"This holds only {listing(places)}." if places else ""


def with_context(evidence: Evidence, record: FitRecord, held_out: bool) -> Evidence:
    """Add what one output's emulator expects of itself, and what its runs cannot show."""
    runs = record.runs
    X = runs.probes[:_POINTS]
    covered = ~at_points(record, X).outside
    if has_box := covered.sum() >= _POINTS / 8:
        X = X[covered]
    prediction, latent = at_points(record, X), at_points(record, X, latent=True)
    variance, of_runs = np.mean(prediction.sd**2), runs.Y.var()
    noise = 0.0 if record.mixtures[0].interpolates else variance - np.mean(latent.sd**2)
    known = 0.0 if runs.noise is None else runs.noise.mean()
    evidence = evidence._replace(noise_share=float((noise + known) / max(variance + known, 1e-300)))
    if held_out:
        return evidence
    expected = 1 - variance / max(of_runs, np.var(prediction.mean)) if has_box else 1.0
    return evidence._replace(
        expected_q2=float(expected), doubt=_doubt(record), scope=_scope(record)
    )
