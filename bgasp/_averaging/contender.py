"""A quick look at one model: its posterior's centre, its evidence and a few balanced draws."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.climbing import climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Options
from bgasp._inference.search import (
    along_ray,
    arranged_at,
    starting_points,
    with_settled_neighbours,
    with_working_jitter,
)
from bgasp._process.deletion import NOISY, LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc
from bgasp._process.parameters import Values
from bgasp._process.predictor import Predictor
from bgasp._process.probes import Probe, distance, probe_sites, rms, strays
from bgasp.priors import JointlyRobust, LogUniform

ROOT = 0.5
"""The jointly robust posterior is approximated in this power of the inverse ranges and the nugget.

Its mode in the power 1 switches weak inputs off altogether, and its mode in the logarithm makes
every range too short.
"""
BALANCED_DRAWS, _FEW_DRAWS = 16, 4
_STRAY = 3.0
"""A draw is pulled in if it lies this many times as far from the others as is usual."""
_MISFIT = 30.0
"""Or if it predicts the runs this many times worse than the centre does. With many runs that is
costly to find, and a draw must stay as near to the centre as it must to the others."""
_STEEP = 2.0
"""Or, for a noisy simulator, if the log posterior falls this many times as far as it should."""
_TOLERANCE, _CURVATURE_FLOOR = 0.1, 0.25
_WARP_BLUR = 0.4
"""Under a direction, the evidence charges no warp for being known more finely than this.

A power law needs each warp to be exactly the logarithm. Simulators hold such laws far more often
than the warps' smooth prior allows, so the true evidence would take them for coincidences.
"""
_FAINT = 0.05
"""The scaled inverse range at which an input that a neighbour left out starts."""
_MANY_PARAMETERS, _MANY_RUNS = 20, 400
"""Past this the information is as good as the Hessian, and one run hardly moves the parameters."""


class Start(NamedTuple):
    """Scaled parameters of some process, near which another's mode is sought."""

    gp: GaussianProcess
    scaled: Array


class Sample(NamedTuple):
    """Some draws, and what they predict across the box and at the runs."""

    free_draws: Array
    probes: list[Probe]
    left_out: LeftOut


def carried(old: GaussianProcess, values: Values, new: GaussianProcess) -> dict[str, Any]:
    """Return one model's parameters as a start for another's. What it lacks is left out."""
    found: dict[str, Any] = {"nugget": values["nugget"], "interaction": 0.7}
    found["variance"] = values["variance"] * (new.unit[0] / old.unit[0]) ** 2
    for name, block in new.parameters.blocks.items():
        theirs = old.parameters.blocks[name]
        if block.inputs is not None and (block.estimated or name == "ranges"):
            known = dict(zip(theirs.inputs or (), values[name], strict=True))
            usual = (
                block.to_user(np.full(block.size, _FAINT)) if block.inverse else block.normal_mean
            )
            found[name] = [
                known.get(*pair)
                for pair in zip(block.inputs, np.broadcast_to(usual, block.size), strict=True)
            ]
        elif theirs.estimated and block.estimated and name != "variance":
            found[name] = values[name]
    return found


class Contender:
    """A model of some outputs, climbed to its centre from a neighbour's or from scratch."""

    def __init__(
        self, gp: GaussianProcess, options: Options, near: "Contender | Start | None" = None
    ) -> None:
        self.gp = gp = with_working_jitter(gp)
        self.model, self.seed, parameters = gp.model, options.seed, gp.parameters
        self.large = len(gp.runs.X) > _MANY_RUNS
        robust = isinstance(self.model.prior, JointlyRobust) and not needs_pymc(self.model)
        make = (
            partial(CompiledDensity, sampling=1 - ROOT)
            if robust
            else partial(posterior, sampling=True)
        )
        self.density: Density = make(gp)
        self._rooted = parameters.covered if robust else np.zeros(len(self.density.start), bool)
        if not len(self._rooted):
            self.free, self.value = self.density.start, self.density.value(self.density.start)
        else:
            count = options.starts or 2
            starts = (
                [self._start_near(near)] if near else starting_points(self.density, count, options)
            )
            density = arranged_at(make, self.density, starts[0], options)
            summits = (climb(density, start, _TOLERANCE) for start in starts)
            top = max(summits, key=lambda summit: summit.value)
            self.density, top = with_settled_neighbours(make, density, top, _TOLERANCE, options)
            self.gp, self.free, self.value = self.density.gp, top.free, top.value
        self.scaled = self.density.scaled(self.free)

    def __getstate__(self) -> dict[str, Any]:
        large = ("_at_centre", "left_out_at_centre", "at_centre", "leading")
        return {name: value for name, value in vars(self).items() if name not in large}

    def _start_near(self, other: "Contender | Start") -> Array:
        """Take a neighbour's parameters, and scan the directions in which the models differ."""
        parameters = self.gp.parameters
        with np.errstate(divide="ignore"):
            values = carried(other.gp, other.gp.parameters.to_values(other.scaled), self.gp)
        trials = [values]
        if parameters.estimates("nugget") and not values["nugget"]:
            nuggets = (1e-12,) * self.large + (1e-9, 1e-6, 1e-3, 3e-2)
            trials = [values | {"nugget": each} for each in nuggets]
        if parameters.estimates("transform") and "transform" not in values:
            trials = [each | {"transform": a} for each in trials for a in (0, -2, 2, -6, 6)]
        starts = [parameters.to_free(each) for each in trials]
        best = max(starts, key=self.density.value) if len(starts) > 1 else starts[0]
        steps = np.array([0.0] if self.large else [-0.6, 0.0, 0.6, 1.2, 2.0])
        return max(along_ray(self.density, best, steps), key=lambda summit: summit.value).free

    def predictor(self, free: Array) -> Predictor:
        """Return the predictor at some parameters."""
        return Predictor(self.gp, "map", self.density.scaled(free), keep=not self.large)

    @cached_property
    def _at_centre(self) -> Predictor:
        return self.predictor(self.free)

    @cached_property
    def left_out_at_centre(self) -> LeftOut:
        """Predictions of the runs, with the parameters held at the centre."""
        return LeftOut.of([self._at_centre])

    @cached_property
    def at_centre(self) -> Sample:
        """The centre alone, which is quick to judge."""
        probe = Probe.of(self._at_centre, probe_sites(self.gp), self._at_centre.output_scale)
        return Sample(self.free[None], [probe], self.left_out_at_centre)

    @property
    def unexplained(self) -> float:
        """The share of a typical output's variance that leaving runs out does not explain."""
        misses, Y = self.left_out_at_centre.misses, self.gp.runs.Y
        return float(np.median((misses**2).mean(axis=0) / Y.var(axis=0)))

    @property
    def noise_share(self) -> float:
        """The share of a typical run's leave-one-out variance that is the nugget's."""
        return self.left_out_at_centre.noise_share

    @property
    def noise_contrast(self) -> float:
        """The greatest standard deviation of the noise at a run, over the least."""
        ratios = self._at_centre.unregularised.ratios
        return float(np.sqrt(ratios.max() / ratios.min()))

    @cached_property
    def independent_outputs(self) -> float:
        """How many independent outputs would say as much about shared parameters as these do."""
        if len(self.gp.Y) == 1:
            return 1.0
        overlaps = self._at_centre.unregularised.overlaps()
        cosines = overlaps / np.sqrt(np.outer(overlaps.diagonal(), overlaps.diagonal()) + 1e-300)
        return float(len(cosines) ** 2 / (cosines**2).sum())

    @property
    def freedom(self) -> float:
        """The parameters for each run, if warps and a direction let them all work together."""
        is_free = bool(self.model.warp and self.model.direction)
        return is_free * len(self.free) / len(self.gp.runs.X)

    @cached_property
    def _scaled_likelihoods(self) -> Array:
        return self.gp.log_likelihoods(self.scaled)

    @cached_property
    def likelihoods(self) -> Array:
        """Each output's log likelihood at the centre, in the user's units.

        The flat prior on a trend's q terms takes q dimensions from the outputs, so the Jacobian of
        a log transform enters with the power (n - q) / n. Then no choice depends on the units.
        """
        gp, q, n = self.gp, len(self.gp.trend.H), self.gp.design.run_count
        log_jacobian = gp.output_scale.log_jacobian(gp.runs.observed.values).mean(axis=0)
        return self._scaled_likelihoods + (n - q) * (log_jacobian - np.log(gp.unit))

    @cached_property
    def _root(self) -> Array:
        if not len(self.free):
            return np.empty((0, 0))
        costly = self.large or len(self.free) > _MANY_PARAMETERS
        if costly and self.density.has_information:
            return self._root_of(-self.density.information(self.free))
        return self._root_of(hessian(self.density, self.free, rough=True))

    def _root_of(self, H: Array) -> Array:
        repeats = len(self.gp.Y) / self.independent_outputs
        return covariance_root(H / repeats, _CURVATURE_FLOOR)[0]

    def _log_prior(self) -> float | None:
        """Return the normalised log prior of the centre, if its constant is known."""
        gp, kind = self.gp, self.model.prior
        if needs_pymc(self.model):
            return None
        normal = np.isfinite(gp.parameters.normal_sd)
        sds, value = gp.parameters.normal_sd[normal], self.value - self._scaled_likelihoods.sum()
        if isinstance(kind, LogUniform):
            value -= np.log(np.ptp(gp.prior.support, axis=0)).sum()
        elif isinstance(kind, JointlyRobust) and not gp.prior.size:
            value = -0.5 * float(
                (((self.free - gp.parameters.normal_mean)[normal] / sds) ** 2).sum()
            )
        elif gp.prior.is_proper_jointly_robust:
            value += ROOT * self.free[self._rooted].sum() - gp.prior.log_normaliser()
        else:
            return None
        # Every number of active inputs is as likely, and then every choice of so many.
        varying = len(gp.runs.inputs) - len(gp.runs.constant_inputs)
        value -= math.log(math.comb(varying, len(gp.input_scale.names)))
        return float(value - np.log(sds * np.sqrt(2 * np.pi)).sum())

    def _evidence(self, root: Array) -> Array | None:
        if (log_prior := self._log_prior()) is None:
            return None
        if self.model.direction:
            blur = np.diag(_WARP_BLUR * self.gp.parameters.mask("warp"))
            root = np.linalg.qr(np.vstack([root, blur])).R
        volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1]
        return self.likelihoods + (log_prior + volume) / self.independent_outputs

    @cached_property
    def log_evidence(self) -> Array | None:
        """Each output's Laplace evidence. Independent outputs share the cost of the parameters."""
        return self._evidence(self._root)

    @cached_property
    def heights(self) -> Array:
        """A cheaper evidence, from the information, by which a search compares models."""
        if not (self.density.has_information and len(self.free) and np.isfinite(self.value)):
            return self.likelihoods
        evidence = self._evidence(self._root_of(-self.density.information(self.free)))
        return self.likelihoods if evidence is None else evidence

    @cached_property
    def height(self) -> float:
        """That of a typical output."""
        return float(self.heights.mean())

    @cached_property
    def log_error(self) -> float:
        """The log of a typical output's leave-one-out error at the centre, over its range."""
        misses = self.left_out_at_centre.misses / np.ptp(self.gp.runs.Y, axis=0)
        return float(np.log(np.maximum(np.linalg.norm(misses, axis=0), 1e-300)).mean())

    def draws(self, count: int, reach: Array | float = 1.0) -> Array:
        """Return free parameters in mirrored pairs, whose directions are spread evenly.

        Each goes a share ``reach`` of its way from the centre.
        """
        size, pairs = len(self.free), BALANCED_DRAWS // 2
        rng, side, blocks = np.random.default_rng([self.seed, 4]), max(size, pairs), []
        for _ in range(-(-count // BALANCED_DRAWS)):
            basis, triangle = np.linalg.qr(rng.standard_normal((side, side)))
            half = (basis * np.sign(np.diag(triangle)))[:pairs, :size] * np.sqrt(side)
            blocks.append(np.stack([half, -half], axis=1).reshape(2 * pairs, size))
        moves = np.vstack(blocks)[:count] @ self._root * np.reshape(reach, (-1, 1))
        # A root that is drawn below zero stands for the same inverse range as its mirror image.
        stretch = np.maximum(np.abs(1 + ROOT * moves[:, self._rooted]), 1e-3)
        moves[:, self._rooted] = np.log(stretch) / ROOT
        return np.clip(self.free + moves, *self.density.box)

    def _first_reach(self, count: int) -> Array:
        """Return how far each draw may go for the posterior to fall no more than it should.

        That is for a noisy simulator, whose leave-one-out errors are too large to show a poor draw.
        """
        if not (len(self.free) and self.gp.runs.can_show_noise and self.noise_share > NOISY):
            return np.ones(count)
        values = np.array([self.density.value(each) for each in self.draws(count)])
        falls = (self.value - values) * self.independent_outputs / len(self.gp.Y)
        # Under a normal posterior twice the fall is χ². This is its mean plus one sd.
        usual = (len(self.free) + math.sqrt(2 * len(self.free))) / 2
        return np.where(
            falls > _STEEP * usual, np.sqrt(usual / np.clip(falls, usual, 100 * usual)), 1.0
        )

    def tamed(self, count: int) -> Sample:
        """Return the first draws, having pulled in any that predicts far from the others.

        The approximation can be poor enough for a draw to switch off an input that matters, or to
        leave a narrow ridge of the posterior, and such a draw would carry off the average.
        """
        sites, reach, outlying = probe_sites(self.gp), self._first_reach(count), np.arange(count)
        common = self.gp.output_scale_at(self.scaled)
        probes: dict[int, Probe] = {}
        left_out: dict[int, LeftOut] = {}
        misfits, least = np.zeros(count), rms(self.left_out_at_centre.errors[0]) + 1e-300
        for shorter in (0.5, 0.25, 0.1, 0.03, 0.0, 0.0):
            free_draws = self.draws(count, reach)
            for i in outlying.tolist():
                predictor = Predictor(self.gp, "map", self.density.scaled(free_draws[i]))
                probes[i] = Probe.of(predictor, sites, common)
                if not self.large and i < BALANCED_DRAWS:
                    left_out[i] = LeftOut.of([predictor])
                    misfits[i] = np.median(rms(left_out[i].errors[0]) / least) / _MISFIT
                elif self.large:
                    misfits[i] = distance(probes[i], self.at_centre.probes[0]) / _STRAY
                del predictor
            is_far = (strays(list(probes.values())) > _STRAY) | (misfits > 1)
            outlying = np.flatnonzero(is_far & (reach > 0))
            if not len(outlying):
                break
            reach[outlying] = np.minimum(shorter, reach[outlying])
        first, *others = left_out.values() or [self.left_out_at_centre]
        return Sample(free_draws, list(probes.values()), first.joined(others))

    @cached_property
    def leading(self) -> Sample:
        """The draws that are enough to predict with."""
        return self.tamed((_FEW_DRAWS if self.large else BALANCED_DRAWS) if len(self.free) else 1)
