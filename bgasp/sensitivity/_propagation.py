"""The distribution of an output whose inputs are uncertain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc

from bgasp._api.emulator import Emulator, record_of
from bgasp._base import limits
from bgasp._base.arguments import (
    counted,
    flag,
    is_collection,
    number,
    output_position,
    probability,
    warn,
    whole,
)
from bgasp._base.display import as_html, heading, table
from bgasp._base.types import Array, Indices, Table
from bgasp._base.workers import blas_threads, track
from bgasp._data.box import Bounds, Box, box_of
from bgasp._data.known_scales import require_positive
from bgasp._data.marginals import is_distribution
from bgasp._fitted.far import far_from_the_runs
from bgasp._predictive.protocol import PATHS, Predictive
from bgasp.designs._hypercubes import generator
from bgasp.inputs import Category, Integer
from bgasp.sensitivity._assumptions import beyond_runs, doubts_about
from bgasp.sensitivity._effects import ANCHORS, FUNCTIONS
from bgasp.sensitivity._sketch import PROBABILITIES, Sketch, Tails

_CHUNK, _POINTS, _PILOT = 2**15, 2**13, 2**12


class Estimate(NamedTuple):
    """The median of a figure over the emulator's sample paths, and the ends of its interval."""

    value: Any
    low: Any
    high: Any

    def __float__(self) -> float:
        return float(self.value)


class Propagation:
    """What `propagate` returns. `bgasp.plots.propagation` draws it.

    Each figure is an `Estimate`. Its parts have an axis for several probabilities or thresholds,
    and then one for the outputs if y had two axes. ``result[name]`` is that of one output.
    """

    __module__ = "bgasp.sensitivity"

    def __init__(
        self, sketches: Sequence[Sketch], outputs: Sequence[str], flat: bool, level: float
    ) -> None:
        self._sketches, self._flat = sketches, flat
        self.outputs, self.level = tuple(outputs), level

    def __getitem__(self, output: str | int) -> "Propagation":
        """Return the result for one output, given by name or position."""
        j = output_position(output, self.outputs)
        return Propagation([self._sketches[j]], [self.outputs[j]], True, self.level)

    __iter__ = None

    def _estimate(self, by_path: Callable[[Sketch], Array]) -> Estimate:
        p = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        found = np.stack([np.quantile(by_path(s), p, axis=0) for s in self._sketches], -1)
        parts = found[..., 0] if self._flat else found
        return Estimate(*(part if part.ndim else float(part) for part in parts))

    @property
    def mean(self) -> Estimate:
        """The output's mean over the inputs."""
        return self._estimate(lambda sketch: sketch.mean)

    @property
    def sd(self) -> Estimate:
        """The output's standard deviation over the inputs."""
        return self._estimate(lambda sketch: np.sqrt(sketch.variance))

    def quantile(self, p: ArrayLike) -> Estimate:
        """Return the value that the output stays under with probability p."""
        probabilities = _checked(p, partial(probability, "p"))
        return self._estimate(lambda sketch: _each(sketch.quantile, probabilities))

    def exceedance(self, threshold: ArrayLike) -> Estimate:
        """Return the probability that the output is above a threshold."""
        y = _checked(threshold, partial(number, "threshold"))
        return self._estimate(lambda sketch: _each(sketch.exceedance, y))

    def to_frame(
        self, p: ArrayLike = (0.05, 0.5, 0.95), thresholds: ArrayLike = ()
    ) -> pd.DataFrame:
        """Return a row for the mean, the sd, some quantiles and some probabilities of passing."""
        if not self._flat:
            frames = {name: self[j].to_frame(p, thresholds) for j, name in enumerate(self.outputs)}
            return pd.concat(frames, names=["output"])
        rows = {"mean": self.mean, "sd": self.sd}
        rows |= {f"quantile {q:.15g}": self.quantile(q) for q in np.ravel(p)}
        rows |= {f"exceedance {t:.15g}": self.exceedance(t) for t in np.ravel(thresholds)}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="figure"))

    def _pieces(self) -> list[str]:
        title = (
            f"Over {counted(self._sketches[0].points, 'point')}, with {self.level:.0%} intervals"
        )
        shown = table(self.to_frame(), 5, most_rows=40)
        return [heading(f"{title} for the emulator's own uncertainty"), shown]

    def __repr__(self) -> str:
        return "\n".join(self._pieces())

    def _repr_html_(self) -> str:
        return as_html(self._pieces())


def without_tails(result: Propagation) -> Propagation:
    """Return a result that samples no tail afresh, which takes too long for a whole curve."""
    sketches = [each._replace(tails=None) for each in result._sketches]  # noqa: SLF001
    return Propagation(sketches, result.outputs, result._flat, result.level)  # noqa: SLF001


def _each(by_path: Callable[[float], Array], values: Array) -> Array:
    return np.transpose([by_path(float(value)) for value in values.flat]).reshape(-1, *values.shape)


def _checked(given: ArrayLike, check: Callable[[Any], float]) -> Array:
    return np.array([check(value) for value in given] if is_collection(given) else check(given))


def _is_description(inputs: Any) -> bool:
    """Tell a description of the inputs from a sample. A tuple of two numbers is an interval."""

    def describes(value: Any) -> bool:
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        return is_pair or isinstance(value, Integer | Category) or is_distribution(value)

    if isinstance(inputs, Mapping):
        return not inputs or any(map(describes, inputs.values()))
    listed = isinstance(inputs, list | tuple)
    return inputs is None or (listed and any(not is_collection(v) and describes(v) for v in inputs))


def _drawn(box: Box, points: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield fresh quasi-random points, a chunk at a time."""
    engine, size = qmc.Sobol(len(box), rng=rng), min(1 << (points - 1).bit_length(), _CHUNK)
    for start in range(0, points, size):
        yield box.values(engine.random(size)[: points - start])


def _anchors(pilot: Array, order: Indices, rng: np.random.Generator) -> Array:
    """Return points at random, and as many again where the output is most extreme."""
    tail = max(len(pilot) // 32, 1)
    ends = rng.permutation(np.r_[order[:tail], order[-tail:]])[: ANCHORS // 2]
    return pilot[np.r_[rng.permutation(len(pilot))[: ANCHORS - len(ends)], ends]]


def _sketch(
    predictive: Predictive,
    pilot: Array,
    chunks: Callable[[], Iterator[Array]],
    latent: bool,
    rng: np.random.Generator,
) -> Iterator[Sketch]:
    """Yield the sketches of one output's paths, a few paths at a time."""
    order = np.argsort(predictive.reduced().mean_and_sd(pilot, True, False)[0, :, 0])
    for paths in predictive.paths(FUNCTIONS, partial(_anchors, pilot, order, rng), latent, rng):
        yield reduce(Sketch.joined, (Sketch.of(paths(X)) for X in chunks()))


def propagate(
    emulator: Emulator,
    inputs: Bounds | Table | None = None,
    seed: int | None = 0,
    *,
    level: float = 0.95,
    points: int | None = None,
    latent: bool = False,
) -> Propagation:
    """Return the distribution of each output when the inputs are uncertain.

    Every figure is worked out for each of 400 sample paths of the emulator (Oakley and O'Hagan
    2002), which gives it an interval for the emulator's own uncertainty.

    Parameters
    ----------
    emulator
        Any emulator.
    inputs
        Independent distributions, as a dict like the ``bounds`` of `sobol`; inputs that it leaves
        out are uniform over the runs. Or a table with a sample of the inputs, which may be
        dependent. The figures are then those of that very sample.
    seed
        None gives other paths at every call.
    level
        The probability of the intervals.
    points
        How many quasi-random points stand for the distributions; by default 8192. The intervals
        hold their error too. A tail that fewer than 50 of them reach is
        worked out by importance sampling, when it is asked for.
    latent
        Leave a noisy simulator's noise out of the output.

    Warns
    -----
    EmulatorWarning
        If much of the probability lies outside the runs.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = {"load": stats.norm(10, 1), "width": (1, 2)}
    >>> X = bgasp.designs.maximin(20, inputs, seed=0)
    >>> result = bgasp.sensitivity.propagate(bgasp.fit(X, X["load"] / X["width"]), inputs)
    >>> round(result.mean.value, 2), round(result.exceedance(10).value, 3)
    (6.93, 0.04)
    """
    record, rng = record_of(emulator, "propagate"), generator(seed)
    runs, level, latent = record.runs, probability("level", level), flag("latent", latent)
    what = f"the quantiles of {counted(len(runs.outputs), 'output')}"
    limits.check_memory(
        what, len(runs.outputs) * FUNCTIONS * PATHS * len(PROBABILITIES), "take fewer at a time"
    )
    box = None
    if _is_description(inputs):
        box, count = box_of(runs, inputs), whole("points", _POINTS if points is None else points, 2)
        chunks: Callable[[], Iterator[Array]] = partial(_drawn, box, count, rng)
        pilot, doubts = next(_drawn(box, _PILOT, rng)), doubts_about(runs, box, inputs)
    elif points is not None:
        raise ValueError("points belongs to distributions; a sample of the inputs is used whole")
    elif len(X := runs.read("inputs", inputs).values) < 2:
        raise ValueError(f"a sample of the inputs needs many rows; got {len(X)}")
    else:
        require_positive("inputs", X, runs)
        chunks = partial(iter, np.array_split(X, -(-len(X) // _CHUNK)))
        pilot = X[rng.choice(len(X), min(len(X), _PILOT), replace=False)]
        doubts = [*beyond_runs(runs, pilot)]
    warn(*doubts, *far_from_the_runs(record, pilot), stacklevel=2)
    sketches, outputs = [], range(len(runs.outputs))
    with blas_threads(len(runs.X)):
        for j in track(outputs, len(outputs), "Outputs", None if len(outputs) > 1 else False):
            found = _sketch(record.output(j).mixture, pilot, chunks, latent, rng)
            counts, *parts = zip(
                *track(found, FUNCTIONS, "Paths", None if len(outputs) == 1 else False), strict=True
            )
            means, variances, quantiles = map(np.concatenate, parts[:3])
            sketch = Sketch(counts[0], means, variances, quantiles)
            if box is not None:
                tails = Tails(record.output(j).mixture, box, latent, int(rng.integers(2**63)))
                sketch = sketch._replace(tails=tails)
            sketches.append(sketch)
    return Propagation(sketches, runs.outputs, runs.flat, level)
