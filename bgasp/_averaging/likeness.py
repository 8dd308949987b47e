"""A start for a model that learns how alike its levels are, from one that does not."""

from dataclasses import replace

import numpy as np

from bgasp._averaging.contender import Contender, Start
from bgasp._inference.search import with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.levels import position_count, positions_like
from bgasp._process.predictor import Sites

_POINTS, _MOST_OUTPUTS = 48, 16
_STRETCHES = (0.5, 1.0, 2.0)


def placed_start(parent: Contender) -> Start | None:
    """Place the levels as far apart as the parent's predictions for them are, if there are any."""
    old, forms = parent.gp, parent.gp.input_scale.forms
    if old.parameters.estimates("positions") or not any(map(position_count, forms.tolist())):
        return None
    gp = with_working_jitter(GaussianProcess(replace(old.model, likeness="estimate"), old.runs))
    (U, h, *_), predictor = Sites.of(old, old.runs.probes[:_POINTS]), parent.predictor(parent.free)
    positions = []
    for j in gp.design.placed:
        each = np.tile(U, forms[j])
        each[j] = np.arange(forms[j]).repeat(U.shape[1])
        means = predictor.predict(Sites(each, np.tile(h, forms[j])), True, False)[0] / old.unit
        positions.append(
            positions_like(means[:, :: 1 + len(old.Y) // _MOST_OUTPUTS].reshape(forms[j], -1))
        )
    values = old.parameters.to_values(parent.scaled)
    scaled = gp.parameters.to_scaled({k: v for k, v in values.items() if v.size})
    trials = (
        gp.parameters.replace(scaled, positions=stretch * np.concatenate(positions))
        for stretch in _STRETCHES
    )
    return Start(gp, max(trials, key=lambda each: gp.log_likelihoods(each).sum()))
