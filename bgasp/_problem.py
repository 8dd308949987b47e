"""One model on one group of outputs, in the scaled units that the numerics work in."""

import copy
from functools import cached_property

import numpy as np

from bgasp._arguments import listing
from bgasp._layout import Layout
from bgasp._model import GaSP, iterates, smooths
from bgasp._numerics.compilation import Array, Indices
from bgasp._numerics.factorisation import INTERACTION, NUGGET, VARIANCE
from bgasp._output_scale import OutputScale
from bgasp._repeats import varies
from bgasp._runs import Runs
from bgasp._space import Space


class Problem:
    """A model and the outputs that share its parameters.

    Each output has its least-squares trend taken out and is divided by what is left. Neither
    changes the posterior, and together they keep shifted or tiny outputs from losing digits.

    A *point* is in these scaled units. The same vector in the user's units is called *parameters*:
    ``[ranges..., nugget, interaction, variance]``.
    """

    def __init__(self, model: GaSP, runs: Runs, powers: Indices | None = None) -> None:
        _refuse_mismatch(model, runs)
        self.model, self.runs = model, runs
        self.headroom, self.output_scale = np.inf, OutputScale.of(model.transform, runs.Y)
        values = self.output_scale.forward(runs.Y)
        self.space = space = Space(model, runs.X, runs.inputs, values, powers)

        constant = ~varies(values)
        self.offset = np.where(constant | space.has_intercept, np.median(values, axis=0), 0.0)
        residuals = np.where(constant, 0.0, values - self.offset).T
        self.least_squares = residuals @ space.H.T
        residuals = residuals - self.least_squares @ space.H
        largest = np.abs(residuals).max(axis=1)
        self.exact = largest <= 64 * np.finfo(float).eps * np.abs(values).max(axis=0)
        """Which outputs the trend fits exactly, or never change."""
        residuals[self.exact], largest[self.exact] = 0.0, 1.0
        spread = np.sqrt(((residuals / largest[:, None]) ** 2).mean(axis=1))
        self.unit = np.where(self.exact, 1.0, largest * spread)
        self.Y = np.ascontiguousarray(residuals / self.unit[:, None])
        noise = None if runs.noise is None else runs.noise[:, 0] / self.unit[0] ** 2
        self.process = space.process(noise=noise)

    def with_jitter(self, jitter: float) -> "Problem":
        """Return the same problem with this much added to the correlation matrix's diagonal."""
        other = copy.copy(self)
        other.process = self.process._replace(jitter=float(jitter))
        return other

    def with_headroom(self, headroom: float) -> "Problem":
        """Return the same problem, with its scale straight past this many times the runs' top."""
        other = copy.copy(self)
        other.headroom = headroom
        other.output_scale = OutputScale.of(self.model.transform, self.runs.Y, headroom)
        return other

    def on(self, runs: Runs) -> "Problem":
        """Return the same model, trend terms, jitter and headroom on other runs or outputs."""
        problem = Problem(self.model, runs, self.space.powers)
        return problem.with_jitter(self.jitter).with_headroom(self.headroom)

    def select(self, outputs: Indices) -> "Problem":
        """Return the same problem with some of its outputs."""
        return self if len(outputs) == len(self.Y) else self.on(self.runs.select(outputs))

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal for the sake of rounding error."""
        return self.process.jitter

    @property
    def interpolates(self) -> bool:
        """Whether the model holds the runs to be free of noise."""
        return not smooths(self.model) and self.runs.noise is None

    @cached_property
    def layout(self) -> Layout:
        """The free parameters and their prior."""
        return Layout(self.space, len(self.Y), self.runs.noise is not None)

    def scaled_outputs(self, values: Array, h: Array) -> Array:
        """Scale ``(m, k)`` outputs like the runs', given the trend's basis at their points."""
        values = self.output_scale.forward(values)
        return ((values - self.offset).T - self.least_squares @ h) / self.unit[:, None]

    def log_jacobian(self, profile: bool = False) -> float:
        """Return what turns the scaled outputs' log likelihood into that of the user's."""
        q, n = (0, len(self.runs.X)) if profile else self.space.H.shape
        value = -(n - q) * np.log(self.unit).sum() - (q > 0) * len(self.Y) * self.space.log_det
        return float(value + self.output_scale.log_jacobian(self.runs.Y).sum())

    def to_theta(self, parameters: Array) -> Array:
        """Return the vector of free parameters that `Layout` describes."""
        point = self.to_points(parameters)
        with np.errstate(divide="ignore"):
            logs = np.log(point)
            logs[INTERACTION] -= np.log1p(-point[INTERACTION])
        return logs[self.layout.free]

    def to_parameters(self, points: Array) -> Array:
        """Convert points, on the last axis, to the user's units."""
        parameters = np.array(points)
        parameters[..., :NUGGET] = self.space.range_unit / points[..., :NUGGET]
        if self.model.ranges is not None:
            parameters[..., :NUGGET] = self.space.for_each_range("ranges", self.model.ranges)
        parameters[..., VARIANCE] *= self.unit[0] ** 2
        return parameters

    def to_points(self, parameters: Array) -> Array:
        """Convert parameters, on the last axis, to scaled units."""
        points = np.array(parameters, order="C")
        points[..., :NUGGET] = self.space.range_unit / parameters[..., :NUGGET]
        points[..., VARIANCE] /= self.unit[0] ** 2
        return points


def _refuse_mismatch(model: GaSP, runs: Runs) -> None:
    if not smooths(model) and runs.contradiction:
        raise ValueError(f'{runs.contradiction}; if the simulator is noisy, use nugget="estimate"')
    if model.transform == "log" and (runs.Y <= 0).any():
        rows, columns = np.nonzero(runs.Y <= 0)
        raise ValueError(
            f'transform="log" needs positive outputs, but {runs.outputs[columns[0]]} is '
            f"{runs.Y[rows[0], columns[0]]:g} in run {listing(runs.labels[rows[:1]])}"
        )
    if runs.noise is None:
        return
    if model.transform == "log":
        raise ValueError(
            'noise is a variance of the outputs and cannot go with transform="log"; '
            "take the logarithm yourself and give its variance"
        )
    if len(runs.outputs) > 1:
        raise ValueError(
            "known noise cannot go with shared=True: each output's ratio of noise to variance "
            "differs, so one factorisation cannot serve them all"
        )
    if iterates(model) or getattr(model.nugget, "interpolate", False):
        raise ValueError("known noise cannot go with a nugget whose purpose is to interpolate")


def split_outputs(model: GaSP, runs: Runs) -> list[tuple[Indices, Problem]]:
    """Group the outputs that are fitted together. Those that need no fit are their own group."""
    everything = np.arange(len(runs.outputs))
    groups = []
    for outputs in [everything] if model.shared else everything[:, None]:
        problem = Problem(model, runs.select(outputs))
        if problem.exact.all() or not problem.exact.any():
            groups.append((outputs, problem))
            continue
        for part in (outputs[~problem.exact], outputs[problem.exact]):
            groups.append((part, Problem(model, runs.select(part), problem.space.powers)))
    return groups
