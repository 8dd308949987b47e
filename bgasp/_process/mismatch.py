"""Models and runs that do not go together."""

from dataclasses import replace

from bgasp._base.arguments import listing
from bgasp._data.runs import Runs
from bgasp._process import transforms
from bgasp._process.gradients.observed import refuse_beside_gradients
from bgasp._process.input_scale import DesignInputs, InputScale
from bgasp._process.model import Model, is_kriging, smooths
from bgasp._process.refusal import CannotServeError


def refuse_mismatch(model: Model, runs: Runs) -> None:
    """Refuse settings that these outputs, their gradients or their known noise rule out."""
    transforms.refuse_transform(model.transform, runs)
    refuse_beside_gradients(model, runs)
    if not runs.observed.has_known_noise:
        return
    if len(runs.outputs) > 1:
        raise ValueError(
            "known noise cannot go with shared=True: each output's ratio of noise to variance "
            "differs, so one factorisation cannot serve them all"
        )
    if not is_kriging(model):
        raise ValueError("known noise cannot go with a nugget whose purpose is to interpolate")


def refuse_inactive_differences(model: Model, runs: Runs) -> None:
    """Refuse to interpolate runs that only the inputs which a model ignores can tell apart."""
    if model.active is None or smooths(model):
        return
    scale = InputScale(model, DesignInputs(runs.X, runs.inputs))
    seen = replace(runs, X=runs.X[:, scale.varying], failed=runs.failed[:, scale.varying])
    if words := seen.contradiction:
        raise CannotServeError(
            f"with only {listing(scale.names)} active, {words}; make more inputs active, or use "
            'nugget="estimate"',
            f"the emulator uses only {listing(scale.names)}, and in those {words}",
        )
