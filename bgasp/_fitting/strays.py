"""Runs that disagree with their neighbours or their replicates, found without fitting again."""

import numpy as np

from bgasp._base.arguments import listing
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit
from bgasp._process.nearest.conditioned import by_sets

_NEIGHBOURS, _WITNESSES, _LEADS, _OUTPUTS = 16, 50, 5, 8
_STRAY, _LEAST_MISS = 5.0, 0.02
"""A run is named if it is missed by this many times more than any witness is without it, and by
this share of the outputs' standard deviation. So is a replicate that lies that many times as far
from its replicates as any other."""


def strays(fit: Fit) -> dict[str, str]:
    """Return words about each output's runs that are far from what those around them predict."""
    gp, predictor, found = fit.gp, fit.predictor(), {}
    runs, scale, few = gp.runs, predictor.output_scale, by_sets(predictor.conditioned)
    few = few.using(min(_NEIGHBOURS, few.count), 1.0)
    errors, precisions = few.screened(np.arange(len(runs.X)))
    z = np.abs(errors) * np.sqrt(precisions)
    for j in np.argsort(-z.max(axis=0))[:_OUTPUTS]:
        words, cleared = [], np.zeros(len(z), bool)
        for _ in range(_LEADS):
            row = int(np.argmax(np.where(cleared, -1.0, z[:, j])))
            witnesses = few.others_nearest(np.array([row]), _WITNESSES)[0]
            cleared[np.r_[row, witnesses]] = True
            usual, y = np.abs(few.screened(witnesses, row)[0][:, j]).max(), runs.Y[[row]]
            mean = scale.back(scale.forward(y) - errors[[row]] * gp.unit)[0, j]
            is_large = abs(y[0, j] - mean) > _LEAST_MISS * runs.Y[:, j].std()
            if is_large and abs(errors[row, j]) > _STRAY * usual:
                words.append(
                    f"run {runs.labels[row]} is {y[0, j]:.6g} where those near it give {mean:.6g}"
                )
        if words:
            it, them = ("some runs disagree", "them") if words[1:] else ("a run disagrees", "it")
            found[runs.outputs[j]] = (
                f"{it} with the others: {listing(words)}. Check {them}, and fit again without what "
                "is wrong; a real peak looks the same, so nothing was dropped"
            )
    return found


def stray_replicate(runs: Runs) -> str | None:
    """Return words for a run that lies far further from its replicates than any other does."""
    own = runs.observed
    if own.replicates < 10:
        return None
    y, scatter = own.values[:, 0], own.summarised(own.values)[1][:, 0]
    here = own.sites == own.replicated[np.argmax(scatter / np.sqrt(own.counts[own.replicated] - 1))]
    # Of two replicates, the odd one is the further from the other sites.
    centre = np.median(y[here] if here.sum() > 2 else runs.Y)
    odd = np.flatnonzero(here)[np.argmax(np.abs(y[here] - centre))]
    rest, sites = np.delete(y, odd), np.delete(own.sites, odd)
    means = np.bincount(sites, rest) / np.bincount(sites)
    furthest = np.abs(rest - means[sites]).max()
    if not abs(y[odd] - (usual := means[own.sites[odd]])) > _STRAY * furthest > 0:
        return None
    return (
        f"a run disagrees with the others: run {own.labels[odd]} is {y[odd]:.6g} where its "
        f"replicates average {usual:.6g}, and no other run is over {furthest:.2g} from its own. "
        "Check it, and fit again without it if it is wrong; nothing was dropped"
    )
