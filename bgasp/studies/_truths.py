"""Sources of replicates: runs to fit, and other points at which the truth is known."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bgasp import designs
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import choice, counted, positive, whole
from bgasp._base.types import Array, Design, InputNames, Table
from bgasp._data.box import Box, Input, Inputs
from bgasp._data.run_checks import check_runs
from bgasp._numerics.outputs import unreplicated
from bgasp._process.blocks import parameters_of
from bgasp._process.design import ModelOnDesign
from bgasp._process.input_scale import DesignInputs
from bgasp._process.model import bends_inputs
from bgasp.nuggets import Fixed

DesignName: TypeAlias = Literal[
    "latin_hypercube", "sobol", "maximin", "audze_eglais", "max_projection"
]
DesignFunction: TypeAlias = Callable[[int, int, int], Table]

SEARCHED = ("maximin", "audze_eglais", "max_projection")
_EFFORT = 0.02
JOINT_POINTS = 2000
"""A known process has one path through so many new points, and another through the next."""


class Replicate(NamedTuple):
    """Runs, and new points with their outputs."""

    X: Design
    y: Table
    new: Design
    truth: Table
    conditional: tuple[Array, Array] | None = None
    """The true mean and standard deviation at the new points given the runs, if they are known."""


def _checked(design: DesignName | DesignFunction) -> DesignName | DesignFunction:
    allowed = ("latin_hypercube", "sobol", *SEARCHED)
    return design if callable(design) else choice("design", design, allowed, " or a function")


def _on_cube(
    design: DesignName | DesignFunction, n: int, d: int, rng: np.random.Generator
) -> Array:
    seed = int(rng.integers(2**63))
    if callable(design):
        return Box(d).to_unit("the design function's result", design(n, d, seed))
    if design == "latin_hypercube":
        return designs.latin_hypercube(n, d, seed) + rng.uniform(-0.5, 0.5, (n, d)) / n
    return getattr(designs, design)(
        n, d, seed, **({"effort": _EFFORT} if design in SEARCHED else {})
    )


class FromProcess:
    """Draws from a known Gaussian process with mean zero on the unit cube.

    The truth is known here, so a study also reports exact coverage and checks the parameters.

    Parameters
    ----------
    model
        A `bgasp.GaSP` with fixed ``ranges``, and a fixed nugget if any. Its kernel and structure
        count, and its trend and prior do not.
    runs, inputs
        How many of each.
    variance
        The process variance.
    points
        How many uniformly random new points each replicate has. One joint path runs through the
        runs and up to 2000 of them.
    design
        ``"latin_hypercube"`` (random within its cells), ``"sobol"``, ``"maximin"``,
        ``"audze_eglais"``, ``"max_projection"``, or a function of ``(runs, inputs, seed)`` that
        returns points of the unit cube.
    """

    __module__ = "bgasp.studies"

    def __init__(
        self,
        model: GaSP,
        runs: int,
        inputs: int,
        *,
        variance: float = 1.0,
        points: int = 20,
        design: DesignName | DesignFunction = "latin_hypercube",
    ) -> None:
        known = isinstance(model, GaSP) and model.ranges is not None
        known = known and not (model.transform or bends_inputs(model))
        if not (known and isinstance(model.nugget, Fixed) and model.structure != "anova"):
            raise ValueError(
                "a known process needs a GaSP with fixed ranges, a fixed nugget or none, a product "
                f"or isotropic structure, and no transform, warp, direction or active; "
                f"got {model!r}"
            )
        self.model = GaSP(
            kernel=model.kernel, structure=model.structure, trend="zero", ranges=model.ranges,
            nugget=model.nugget.ratio,
        )  # fmt: skip
        self.runs, self.inputs = whole("runs", runs, 2), whole("inputs", inputs, 1)
        self.variance, self.points = positive("variance", variance), whole("points", points, 1)
        self.design = _checked(design)

    def draw(self, rng: np.random.Generator) -> Replicate:
        """Return one replicate."""
        return draw_process(self, rng, JOINT_POINTS)


def draw_process(truth: FromProcess, rng: np.random.Generator, together: int) -> Replicate:
    """Return a replicate whose new points are drawn so many at a time, given the runs."""
    X, sigma = _on_cube(truth.design, truth.runs, truth.inputs, rng), np.sqrt(truth.variance)
    design = ModelOnDesign(truth.model, DesignInputs(X, Box(truth.inputs).names))
    new, scaled = rng.random((truth.points, truth.inputs)), parameters_of(design).base
    prior = design.solver().condition(unreplicated(np.empty((0, truth.runs))), scaled)
    y = sigma * np.tril(prior.factor()) @ rng.standard_normal(truth.runs)
    given = design.solver(prior.jitter).condition(unreplicated(y[None]), scaled)
    U, no_trend = design.input_scale.forward(new), np.empty((0, len(new)))
    means, spreads = given.predict(U, no_trend)
    errors = rng.standard_normal(len(new))
    for start in range(0, len(new), together):
        part = slice(start, start + together)
        spread = given.joint_spread(np.ascontiguousarray(U[:, part]), no_trend[:, part])
        np.fill_diagonal(spread, spreads[part] + given.nugget)
        # The symmetric root is the same on every machine, and needs no jitter.
        values, vectors = np.linalg.eigh(spread)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        errors[part] = root @ errors[part] / np.linalg.norm(root, axis=1)
    mean, sd = means[:, 0], sigma * np.sqrt(spreads + given.nugget)
    return Replicate(X, y, new, mean + sd * errors, (mean, sd))


class FromSimulator:
    """A simulator, run on a fresh design in each replicate.

    Parameters
    ----------
    simulator
        A function from ``(m, d)`` points to their outputs. Named bounds give it a DataFrame.
    runs
        The size of each design.
    bounds, log
        The inputs, as for `bgasp.designs.maximin`; by default the simulator's ``bounds``.
    points, design
        As for `FromProcess`.
    """

    __module__ = "bgasp.studies"

    def __init__(
        self,
        simulator: Callable[[Any], Table],
        runs: int,
        bounds: Inputs | None = None,
        *,
        log: InputNames = (),
        points: int = 200,
        design: DesignName | DesignFunction = "latin_hypercube",
    ) -> None:
        bounds = getattr(simulator, "bounds", None) if bounds is None else bounds
        if bounds is None or not callable(simulator):
            raise ValueError("give a function as the simulator, and the bounds of its inputs")
        self.simulator, self._box, self.design = simulator, Box(bounds, log), _checked(design)
        self.runs, self.points = whole("runs", runs, 2), whole("points", points, 1)

    @property
    def bounds(self) -> dict[Any, Input] | list[Input]:
        """Each input's ``(low, high)`` or other description, by name if the inputs have names."""
        pairs = list(self._box.given)
        return dict(zip(self._box.keys, pairs, strict=True)) if self._box.named else pairs

    @property
    def log(self) -> tuple[int, ...]:
        """The positions of the inputs that are spread evenly in their logarithm."""
        return tuple(np.flatnonzero(self._box.logged).tolist())

    def draw(self, rng: np.random.Generator) -> Replicate:
        """Return one replicate."""
        d = len(self._box)
        X = self._box.from_unit(_on_cube(self.design, self.runs, d, rng))
        new = self._box.from_unit(rng.random((self.points, d)))
        return Replicate(X, self.simulator(X.copy()), new, self.simulator(new.copy()))


class FromTable:
    """Repeated splits of a table of runs: some are fitted, and the rest are predicted.

    Parameters
    ----------
    X, y
        As for `bgasp.fit`.
    runs
        How many are fitted; by default three quarters.
    design
        ``"random"``, or ``"maximin"`` to fit a well-separated subset.
    """

    __module__ = "bgasp.studies"

    def __init__(
        self,
        X: Table,
        y: Table,
        runs: int | None = None,
        *,
        design: Literal["random", "maximin"] = "random",
    ) -> None:
        table = check_runs(X, y).one_by_one()
        n = len(table.X)
        self.X = table.as_numbers().kinds.frame(table.X, table.inputs, table.labels)
        self.y = table.Y[:, 0] if table.flat else table.Y
        self._outputs = table.outputs
        self.runs = 3 * n // 4 if runs is None else whole("runs", runs, 2)
        self.design = choice("design", design, ("random", "maximin"))
        if self.runs >= n:
            raise ValueError(
                f"runs must leave some of the {counted(n, 'distinct run')}; got {runs}"
            )

    def draw(self, rng: np.random.Generator) -> Replicate:
        """Return one replicate."""
        n = len(self.X)
        if self.design == "maximin":
            rows = designs.maximin_subset(self.X, self.runs, int(rng.integers(2**63)), effort=0.1)
        else:
            rows = rng.permutation(n)[: self.runs]
        fitted = np.isin(np.arange(n), rows)
        X, y = self.X[fitted], self.y[fitted]
        # A candidate may bound the outputs by name.
        named = (
            pd.Series(y, X.index, name=self._outputs[0])
            if y.ndim == 1
            else pd.DataFrame(y, X.index, self._outputs)
        )
        return Replicate(X, named, self.X[~fitted], self.y[~fitted])


Truth: TypeAlias = FromProcess | FromSimulator | FromTable
