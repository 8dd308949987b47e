"""A member's short chain, what its draws predict, and the few of them that stand for the rest."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Array, Indices
from bgasp._inference.density import Density
from bgasp._inference.hamiltonian import Effort
from bgasp._inference.laplace import SAMPLING_MARGIN, by_chains
from bgasp._inference.pilot import is_rooted
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import needs_jitter
from bgasp._process.deletion import LeftOut
from bgasp._process.predictor import Predictor
from bgasp._process.probes import Probe, probe_sites

_DRAWS, _LEAST_DRAWS, _CHEAP_RUNS = 128, 12, 100
"""The draws that all the members share, while a gradient is cheap."""


def effort_for(weight: float, runs: int, outputs: int) -> Effort:
    """Return the length of a member's chain. It halves in steps, so that one chain often serves."""
    share = weight * min(_CHEAP_RUNS / runs, 1.0) ** 2 / (1 + (outputs > FEW_OUTPUTS))
    draws = max(int(_DRAWS * 2 ** np.ceil(np.log2(share))), _LEAST_DRAWS)
    return Effort(draws, 8, 24) if runs <= _CHEAP_RUNS else Effort(draws, 5, 12)


class Sample(NamedTuple):
    """Some draws' predictions across the box and at the runs that they leave out."""

    probes: list[Probe]
    left_out: LeftOut
    fit: Fit | None = None
    """That of a chain."""

    @classmethod
    def of_a_centre(cls, predictor: Predictor, left_out: LeftOut) -> "Sample":
        """Take the one predictor."""
        return cls(
            [Probe.of(predictor, probe_sites(predictor.gp), predictor.output_scale)], left_out
        )

    @classmethod
    def of_a_chain(cls, climbed: Density, centre: Array, effort: Effort, seed: int) -> "Sample":
        """Sample the posterior from the centre of a density that was climbed."""
        make, scaled = partial(posterior, sampling=True), climbed.scaled(centre)
        density = make(climbed.gp) if is_rooted(climbed.gp.model) else climbed
        if not needs_jitter(density.gp, scaled, SAMPLING_MARGIN):
            density = density.without_jitter(make)
        fit = by_chains(density, centre, effort, Options(seed, progress=False))
        sites, common, probes = probe_sites(fit.gp), fit.gp.output_scale_at(scaled), []

        def probed(draw: Array) -> Predictor:
            probes.append(Probe.of(predictor := fit.predictor(draw), sites, common))
            return predictor

        return cls(probes, LeftOut.of(map(probed, fit.scaled_draws[0])), fit)

    def herded(self, count: int, outputs: Indices) -> Indices:
        """Return so many draws whose mixture is like that of all (Chen, Welling and Smola 2010).

        Each is the one that brings the mean and the spread at the probes nearest to the whole's.
        """
        locations, sds = np.array(self.probes)[..., outputs].swapaxes(0, 1)
        gaps = locations - locations.mean(axis=0)
        spreads = np.hypot(sds, gaps)
        unit = np.maximum(np.hypot.reduce(spreads, axis=0), 1e-300)
        features = np.stack([gaps, spreads - spreads.mean(axis=0)], axis=1) / unit
        overlaps = np.tensordot(features, features, ((1, 2, 3), (1, 2, 3)))
        costs, chosen = overlaps.diagonal() / 2, []
        for _ in range(min(count, len(costs))):
            chosen.append(best := int(np.argmin(costs)))
            costs = costs + overlaps[best]
            costs[best] = np.inf
        return np.sort(chosen)
