"""A quick look at one model: its posterior's centre, its evidence and a few balanced draws."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.climbing import climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Options
from bgasp._inference.search import along_ray, starting_points, with_working_jitter
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.predictor import Predictor
from bgasp._process.probes import Probe, probe_sites, strays
from bgasp.priors import JointlyRobust, LogUniform

ROOT = 0.5
"""The jointly robust posterior is approximated in this power of the inverse ranges and the nugget.

Its mode in the power 1 switches weak inputs off altogether, and its mode in the logarithm makes
every range too short.
"""
BALANCED_DRAWS, _FEW_DRAWS = 16, 4
_STRAY = 3.0
"""A draw is pulled in if it lies this many times as far from the others as is usual."""
_TOLERANCE, _CURVATURE_FLOOR = 0.1, 0.25
_MANY_RUNS = 400
"""Past this the information is as good as the Hessian, and one run hardly moves the parameters."""


class Tamed(NamedTuple):
    """Draws that are fit to predict with, and what they predict across the box and at the runs."""

    free_draws: Array
    probes: list[Probe]
    left_out: LeftOut
    """Predictions of the runs that allow for the parameters' being fitted to them."""


class Contender:
    """A model of some outputs, climbed to its centre from a neighbour's or from scratch."""

    def __init__(
        self, gp: GaussianProcess, options: Options, near: "Contender | None" = None
    ) -> None:
        self.gp = gp = with_working_jitter(gp)
        self.model, self.seed, parameters = gp.model, options.seed, gp.parameters
        self.large = len(gp.runs.X) > _MANY_RUNS
        robust = isinstance(self.model.prior, JointlyRobust)
        self.density: Density = CompiledDensity(gp, 1 - ROOT) if robust else posterior(gp, True)
        self._rooted = parameters.covered if robust else np.zeros(len(self.density.start), bool)
        if not len(self._rooted):
            self.free, self.value = self.density.start, self.density.value(self.density.start)
        else:
            count = options.starts or 2
            starts = (
                [self._start_near(near)] if near else starting_points(self.density, count, options)
            )
            summits = (climb(self.density, start, _TOLERANCE) for start in starts)
            self.free, self.value, _ = max(summits, key=lambda summit: summit.value)
        self.scaled = self.density.scaled(self.free)

    def _start_near(self, other: "Contender") -> Array:
        """Take a neighbour's parameters, and scan the directions in which the models differ."""
        parameters, theirs = self.gp.parameters, other.gp.parameters
        given = {name: theirs.get(other.scaled, name) for name in parameters.blocks}
        stretch = self.gp.input_scale.range_unit / other.gp.input_scale.range_unit
        given["ranges"] = given["ranges"] * stretch
        if not theirs.estimates("interaction"):
            given["interaction"] = 0.7
        is_new = parameters.estimates("nugget") and not given["nugget"]
        steps, tried = np.array([0.0] if self.large else [-0.6, 0.0, 0.6, 1.2, 2.0]), []
        for nugget in [1e-9, 1e-6, 1e-3] if is_new else [given["nugget"]]:
            given["nugget"] = nugget
            values = parameters.to_values(parameters.replace(parameters.base, **given))
            tried += along_ray(self.density, parameters.to_free(values), steps)
        return max(tried, key=lambda summit: summit.value).free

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
    def independent_outputs(self) -> float:
        """How many independent outputs would say as much about shared parameters as these do."""
        if len(self.gp.Y) == 1:
            return 1.0
        conditioned = self._at_centre.unregularised
        overlaps = self.gp.Y @ conditioned.alpha
        cosines = overlaps / np.sqrt(np.outer(conditioned.squares, conditioned.squares))
        return float(len(cosines) ** 2 / (cosines**2).sum())

    @cached_property
    def _scaled_likelihoods(self) -> Array:
        return np.array([self.gp.solver.log_likelihood(y[None], self.scaled) for y in self.gp.Y])

    @cached_property
    def likelihoods(self) -> Array:
        """Each output's log likelihood at the centre, in the user's units.

        The flat prior on a trend's q terms takes q dimensions from the outputs, so the Jacobian of
        a log transform enters with the power (n - q) / n. Then no choice depends on the units.
        """
        gp, (q, n) = self.gp, self.gp.trend.H.shape
        log_jacobian = gp.output_scale.log_jacobian(gp.runs.Y).mean(axis=0)
        return self._scaled_likelihoods + (n - q) * (log_jacobian - np.log(gp.unit))

    @cached_property
    def _root(self) -> Array:
        if not len(self.free):
            return np.empty((0, 0))
        repeats = len(self.gp.Y) / self.independent_outputs
        if self.large and self.density.has_information:
            H = -self.density.information(self.free)
        else:
            H = hessian(self.density, self.free, rough=True)
        return covariance_root(H / repeats, _CURVATURE_FLOOR)[0]

    def _log_prior(self) -> float | None:
        """Return the normalised log prior of the centre, if its constant is known."""
        gp, kind = self.gp, self.model.prior
        normal = np.isfinite(gp.parameters.normal_sd)
        sds, value = gp.parameters.normal_sd[normal], self.value - self._scaled_likelihoods.sum()
        if isinstance(kind, LogUniform):
            value -= np.log(np.ptp(gp.prior.support, axis=0)).sum()
        elif isinstance(kind, JointlyRobust) and not gp.prior.size:
            value = -0.5 * float(((self.free[normal] / sds) ** 2).sum())
        elif gp.prior.is_proper_jointly_robust:
            value += ROOT * self.free[self._rooted].sum() - gp.prior.log_normaliser()
        else:
            return None
        return float(value - np.log(sds * np.sqrt(2 * np.pi)).sum())

    @cached_property
    def log_evidence(self) -> Array | None:
        """Each output's Laplace evidence. Independent outputs share the cost of the parameters."""
        if (log_prior := self._log_prior()) is None:
            return None
        volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * self._root)[1]
        return self.likelihoods + (log_prior + volume) / self.independent_outputs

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

    def tamed(self, count: int) -> Tamed:
        """Return the first draws, having pulled in any that predicts far from the others.

        The approximation can be poor enough for a draw to switch off an input that matters, and
        such a draw would carry off the average.
        """
        sites, reach, outlying = probe_sites(self.gp), np.ones(count), np.arange(count)
        probes: dict[int, Probe] = {}
        predictors: dict[int, Predictor] = {}
        for shorter in (0.5, 0.25, 0.0, 0.0):
            free_draws = self.draws(count, reach)
            for i in outlying.tolist():
                predictor = Predictor(self.gp, "map", self.density.scaled(free_draws[i]))
                probes[i] = Probe.of(predictor, sites)
                if not self.large and i < BALANCED_DRAWS:
                    predictors[i] = predictor
                del predictor
            outlying = np.flatnonzero((strays(list(probes.values())) > _STRAY) & (reach > 0))
            if not len(outlying):
                break
            reach[outlying] = shorter
        left_out = LeftOut.of(predictors.values()) if predictors else self.left_out_at_centre
        return Tamed(free_draws, list(probes.values()), left_out)

    @cached_property
    def leading(self) -> Tamed:
        """The draws that are enough to predict with."""
        return self.tamed((_FEW_DRAWS if self.large else BALANCED_DRAWS) if len(self.free) else 1)
