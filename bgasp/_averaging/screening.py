"""Models of a few of the inputs, for when the runs are too few to give every input a range."""

from dataclasses import replace

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender, Start
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._inference.search import with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model

_TRIALS = ((0.3, 1.0), (1.0, 0.5), (2.5, 0.5))
"""An input's scaled inverse range when it is tried, and the share of the nugget that is left."""
_PATIENCE = 2


def needs_screening(runs: Runs) -> bool:
    """Say whether the runs are few for the number of inputs."""
    d = len(runs.inputs) - len(runs.constant_inputs)
    return d >= tuning.SCREENED_INPUTS and len(runs.X) < tuning.SCREENED_RUNS_AN_INPUT * d


def forward_selection(model: Model, runs: Runs, options: Options) -> list[Contender]:
    """Add the input that most raises the likelihood, for as long as the evidence grows.

    The model needs a nugget, which stands for the inputs that are left out. The last two of its
    subsets that raised the evidence are returned.
    """
    whole = with_working_jitter(GaussianProcess(model, runs))
    names, parameters = whole.input_scale.names, whole.parameters
    inverse_ranges, nugget, active = np.zeros(len(names)), 2.0, list[int]()
    best, failures = list[Contender](), 0

    def trial(j: int, inverse_range: float, share: float) -> Start:
        ranges = np.where(np.arange(len(names)) == j, inverse_range, inverse_ranges)
        return Start(
            whole, parameters.replace(parameters.base, ranges=ranges, nugget=share * nugget)
        )

    while failures < _PATIENCE and len(active) < min(len(names) - 1, len(runs.X) // 3):
        # Once ranges are long, an input that is worth adding has a long one too.
        usual = min(float(np.median(inverse_ranges[active])), 1.0) if active else 1.0
        trials = [
            (j, trial(j, usual * size, share))
            for j in range(len(names))
            if j not in active
            for size, share in _TRIALS
        ]
        j, start = max(trials, key=lambda each: whole.log_likelihoods(each[1].scaled).sum())
        active = sorted([*active, j])
        subset = replace(model, active=[names[i] for i in active])
        found = Contender(GaussianProcess(subset, runs), options, start)
        if not np.isfinite(found.value):
            break
        inverse_ranges[active] = found.gp.parameters.get(found.scaled, "ranges")
        nugget = float(found.gp.parameters.get(found.scaled, "nugget"))
        improves = not best or found.rough_log_evidence > best[-1].rough_log_evidence
        best, failures = [*best, found] if improves else best, 0 if improves else failures + 1
    return best[-2:]


def pruned(contender: Contender) -> Model:
    """Return a model without the inputs that its fit has all but switched off."""
    gp = contender.gp
    inverse_ranges = gp.sensitivities(contender.scaled)
    kept = inverse_ranges >= tuning.IDLE_INPUT * inverse_ranges.max()
    names = [name for name, keep in zip(gp.input_scale.names, kept, strict=True) if keep]
    return gp.model if kept.all() else replace(gp.model, active=names)
