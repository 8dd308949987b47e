"""A quick look at one model: its posterior's centre, its evidence and a few balanced draws."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgasp._deletion import LeftOut
from bgasp._inference.climbing import climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import Density, Direct, posterior
from bgasp._inference.result import Options
from bgasp._inference.search import along_ray, starting_points, with_working_jitter
from bgasp._kriging import Kriging
from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import INTERACTION, NUGGET
from bgasp._numerics.likelihood import Terms, log_density
from bgasp._numerics.posterior import INTERACTION_SD
from bgasp._probes import Probe, probe_sites, strays
from bgasp._problem import Problem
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

    thetas: Array
    probes: list[Probe]
    left_out: LeftOut
    """Predictions of the runs that allow for the parameters' being fitted to them."""


class Candidate:
    """A model of some outputs, climbed to its centre from a neighbour's or from scratch."""

    def __init__(self, problem: Problem, options: Options, near: "Candidate | None" = None) -> None:
        self.problem = problem = with_working_jitter(problem)
        self.model, self.seed, layout = problem.model, options.seed, problem.layout
        self.large = len(problem.runs.X) > _MANY_RUNS
        robust = isinstance(self.model.prior, JointlyRobust)
        self.density: Density = Direct(problem, 1 - ROOT) if robust else posterior(problem, True)
        self._rooted = np.arange(len(self.density.start)) < robust * layout.covered
        if not len(self._rooted):
            self.theta, self.value = self.density.start, self.density.value(self.density.start)
        else:
            count = options.starts or 2
            starts = (
                [self._start_near(near)] if near else starting_points(self.density, count, options)
            )
            summits = (climb(self.density, start, _TOLERANCE) for start in starts)
            self.theta, self.value, _ = max(summits, key=lambda summit: summit.value)
        self.point = self.density.point(self.theta)

    def _start_near(self, other: "Candidate") -> Array:
        """Take a neighbour's parameters, and scan the directions in which the models differ."""
        layout, density = self.problem.layout, self.density
        point = other.point.copy()
        point[:NUGGET] *= self.problem.space.range_unit / other.problem.space.range_unit
        if not other.problem.layout.interaction:
            point[INTERACTION] = 0.7
        nuggets = [point[NUGGET]] if point[NUGGET] or not layout.nugget else [1e-9, 1e-6, 1e-3]
        tried = []
        steps = np.array([0.0] if self.large else [-0.6, 0.0, 0.6, 1.2, 2.0])
        for point[NUGGET] in nuggets:
            theta = self.problem.to_theta(self.problem.to_parameters(point))
            tried += along_ray(density, theta, steps)
        return max(tried, key=lambda summit: summit.value).theta

    def kriging(self, theta: Array) -> Kriging:
        """Return the predictor at some parameters."""
        return Kriging(self.problem, "map", self.density.point(theta), keep=not self.large)

    @cached_property
    def _at_centre(self) -> Kriging:
        return self.kriging(self.theta)

    @cached_property
    def left_out_at_centre(self) -> LeftOut:
        """Predictions of the runs, with the parameters held at the centre."""
        return LeftOut.of([self._at_centre])

    @cached_property
    def independent_outputs(self) -> float:
        """How many independent outputs would say as much about shared parameters as these do."""
        if len(self.problem.Y) == 1:
            return 1.0
        conditional = self._at_centre.unregularised
        overlaps = self.problem.Y @ conditional.alpha
        cosines = overlaps / np.sqrt(np.outer(conditional.squares, conditional.squares))
        return float(len(cosines) ** 2 / (cosines**2).sum())

    @cached_property
    def _scaled_likelihoods(self) -> Array:
        process, Y = self.problem.process, self.problem.Y
        return np.array([log_density(process, y[None], self.point, Terms(), False)[0] for y in Y])

    @cached_property
    def likelihoods(self) -> Array:
        """Each output's log likelihood at the centre, in the user's units.

        The flat prior on a trend's q terms takes q dimensions from the outputs, so the Jacobian of
        a log transform enters with the power (n - q) / n. Then no choice depends on the units.
        """
        problem, (q, n) = self.problem, self.problem.space.H.shape
        log_jacobian = problem.output_scale.log_jacobian(problem.runs.Y).mean(axis=0)
        return self._scaled_likelihoods + (n - q) * (log_jacobian - np.log(problem.unit))

    @cached_property
    def _root(self) -> Array:
        if not len(self.theta):
            return np.empty((0, 0))
        repeats = len(self.problem.Y) / self.independent_outputs
        if self.large and self.density.has_information:
            H = -self.density.information(self.theta)
        else:
            H = hessian(self.density, self.theta, rough=True)
        return covariance_root(H / repeats, _CURVATURE_FLOOR)[0]

    def _log_prior(self) -> float | None:
        """Return the normalised log prior of the centre's ``theta``, if its constant is known."""
        layout, prior = self.problem.layout, self.model.prior
        widths = np.ptp(layout.support[:, : layout.covered], axis=0)
        value = self.value - self._scaled_likelihoods.sum()
        if isinstance(prior, LogUniform):
            value -= np.log(widths).sum()
        elif not isinstance(prior, JointlyRobust) or np.isfinite(widths).any():
            return None
        elif not layout.covered:
            value = -0.5 * float(((self.theta[: layout.interaction] / INTERACTION_SD) ** 2).sum())
        elif layout.ranges and not layout.base[NUGGET]:
            value += ROOT * self.theta[self._rooted].sum() - layout.log_normaliser()
        else:
            return None
        return float(value - layout.interaction * np.log(INTERACTION_SD * np.sqrt(2 * np.pi)))

    @cached_property
    def log_evidence(self) -> Array | None:
        """Each output's Laplace evidence. Independent outputs share the cost of the parameters."""
        if (log_prior := self._log_prior()) is None:
            return None
        volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * self._root)[1]
        return self.likelihoods + (log_prior + volume) / self.independent_outputs

    def draws(self, count: int, reach: Array | float = 1.0) -> Array:
        """Return draws of ``theta`` in mirrored pairs, whose directions are spread evenly.

        Each goes a share ``reach`` of its way from the centre.
        """
        size, pairs = len(self.theta), BALANCED_DRAWS // 2
        rng, side, blocks = np.random.default_rng([self.seed, 4]), max(size, pairs), []
        for _ in range(-(-count // BALANCED_DRAWS)):
            basis, triangle = np.linalg.qr(rng.standard_normal((side, side)))
            half = (basis * np.sign(np.diag(triangle)))[:pairs, :size] * np.sqrt(side)
            blocks.append(np.stack([half, -half], axis=1).reshape(2 * pairs, size))
        moves = np.vstack(blocks)[:count] @ self._root * np.reshape(reach, (-1, 1))
        # A root that is drawn below zero stands for the same inverse range as its mirror image.
        stretch = np.maximum(np.abs(1 + ROOT * moves[:, self._rooted]), 1e-3)
        moves[:, self._rooted] = np.log(stretch) / ROOT
        return np.clip(self.theta + moves, *self.density.box)

    def tamed(self, count: int) -> Tamed:
        """Return the first draws, having pulled in any that predicts far from the others.

        The approximation can be poor enough for a draw to switch off an input that matters, and
        such a draw would carry off the average.
        """
        sites, reach, outlying = probe_sites(self.problem), np.ones(count), np.arange(count)
        probes: dict[int, Probe] = {}
        krigings: dict[int, Kriging] = {}
        for shorter in (0.5, 0.25, 0.0, 0.0):
            thetas = self.draws(count, reach)
            for i in outlying:
                kriging = Kriging(self.problem, "map", self.density.point(thetas[i]))
                probes[i] = Probe.of(kriging, sites)
                if not self.large and i < BALANCED_DRAWS:
                    krigings[i] = kriging
                del kriging
            outlying = np.flatnonzero((strays(list(probes.values())) > _STRAY) & (reach > 0))
            if not len(outlying):
                break
            reach[outlying] = shorter
        left_out = LeftOut.of(krigings.values()) if krigings else self.left_out_at_centre
        return Tamed(thetas, list(probes.values()), left_out)

    @cached_property
    def leading(self) -> Tamed:
        """The draws that are enough to predict with."""
        return self.tamed((_FEW_DRAWS if self.large else BALANCED_DRAWS) if len(self.theta) else 1)
