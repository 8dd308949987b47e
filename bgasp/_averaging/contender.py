"""A quick look at one model: its posterior's centre and its evidence."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.sample import Sample
from bgasp._base.types import Array
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import Density
from bgasp._inference.hamiltonian import Effort
from bgasp._inference.pilot import ROOT, centre_of, is_rooted
from bgasp._inference.result import Options
from bgasp._inference.search import (
    along_ray,
)
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc
from bgasp._process.parameters import Values
from bgasp._process.predictor import Predictor
from bgasp.priors import JointlyRobust, LogUniform

_FAINT = 0.05
"""The scaled inverse range at which an input that a neighbour left out starts."""
_MANY_PARAMETERS, _MANY_RUNS = 20, 400
"""Past this the information is as good as the Hessian, and one run hardly moves the parameters."""


class Start(NamedTuple):
    """Scaled parameters of some process, near which another's mode is sought."""

    gp: GaussianProcess
    scaled: Array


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
        self.model, self.large = gp.model, gp.runs.size > _MANY_RUNS
        self.samples: dict[Effort | None, Sample] = {}
        self._seed = options.seed
        start = partial(self._start_near, near) if near else None
        self.density, (self.free, self.value, _) = centre_of(gp, options, start)
        self.gp, self.scaled = self.density.gp, self.density.scaled(self.free)
        rooted = is_rooted(self.model)
        self._rooted = gp.parameters.covered if rooted else np.zeros(len(self.free), bool)

    def __getstate__(self) -> dict[str, Any]:
        large = ("_at_centre", "left_out_at_centre", "samples")
        return {name: value for name, value in vars(self).items() if name not in large} | {
            "samples": {}
        }

    def _start_near(self, other: "Contender | Start", density: Density) -> Array:
        """Take a neighbour's parameters, and scan the directions in which the models differ."""
        parameters = density.gp.parameters
        with np.errstate(divide="ignore"):
            values = carried(other.gp, other.gp.parameters.to_values(other.scaled), density.gp)
        trials = [values]
        if parameters.estimates("nugget") and not values["nugget"]:
            nuggets = (1e-12,) * self.large + (1e-9, 1e-6, 1e-3, 3e-2)
            trials = [values | {"nugget": each} for each in nuggets]
            # A model that had to interpolate noise has ranges from which no climb returns.
            usual = density.in_user_units(density.start - density.ray)["ranges"]
            trials += [values | {"nugget": each, "ranges": usual} for each in (3e-2, 1.0)]
        if parameters.estimates("transform") and "transform" not in values:
            trials = [each | {"transform": a} for each in trials for a in (0, -2, 2, -6, 6)]
        starts = [parameters.to_free(each) for each in trials]
        best = max(starts, key=density.value) if len(starts) > 1 else starts[0]
        steps = np.array([0.0] if self.large else [-0.6, 0.0, 0.6, 1.2, 2.0])
        return max(along_ray(density, best, steps), key=lambda summit: summit.value).free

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

    def sample(self, effort: Effort | None) -> Sample:
        """Return a short chain from the centre, or without an effort the centre alone."""
        if effort not in self.samples:
            self.samples[effort] = (
                Sample.of_a_chain(self.density, self.free, effort, self._seed)
                if effort and len(self.free)
                else Sample.of_a_centre(self._at_centre, self.left_out_at_centre)
            )
        return self.samples[effort]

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

    @property
    def effective_parameters(self) -> float:
        """``Σ max(1 - λ, 0)`` over the Laplace covariance's eigenvalues, after MacKay (1992)."""
        return float(np.maximum(1 - np.linalg.eigvalsh(self._root) ** 2, 0.0).sum())

    def _root_of(self, H: Array) -> Array:
        repeats = len(self.gp.Y) / self.independent_outputs
        return covariance_root(H / repeats, tuning.CURVATURE_FLOOR)[0]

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
            blur = np.diag(tuning.WARP_FLOOR * self.gp.parameters.mask("warp"))
            root = np.linalg.qr(np.vstack([root, blur])).R
        volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1]
        return self.likelihoods + (log_prior + volume) / self.independent_outputs

    @cached_property
    def log_evidence(self) -> Array | None:
        """Each output's Laplace evidence. Independent outputs share the cost of the parameters."""
        return self._evidence(self._root)

    @cached_property
    def rough_log_evidences(self) -> Array:
        """A cheaper evidence, from the information, by which a search compares models."""
        if not (self.density.has_information and len(self.free) and np.isfinite(self.value)):
            return self.likelihoods
        evidence = self._evidence(self._root_of(-self.density.information(self.free)))
        return self.likelihoods if evidence is None else evidence

    @cached_property
    def rough_log_evidence(self) -> float:
        """That of a typical output."""
        return float(self.rough_log_evidences.mean())

    @cached_property
    def log_error(self) -> float:
        """The log of a typical output's leave-one-out error at the centre, over its range."""
        misses = self.left_out_at_centre.misses / np.ptp(self.gp.runs.Y, axis=0)
        return float(np.log(np.maximum(np.linalg.norm(misses, axis=0), 1e-300)).mean())
