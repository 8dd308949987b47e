"""The result of every fit."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp import _limits
from bgasp._arguments import EmulatorWarning, counted, flag, listing, output_position, whole
from bgasp._columns import Array, Columns, select_columns
from bgasp._files import PathLike
from bgasp._inference.result import Fit, Options
from bgasp._mixture import Mixture
from bgasp._model import GaSP
from bgasp._numerics.factorisation import NUGGET
from bgasp._prediction import Prediction
from bgasp._runs import Runs
from bgasp._summary import summarise
from bgasp._workers import blas_threads

if TYPE_CHECKING:
    import pandas
    import pymc

    from bgasp._validation.result import Validation

_KEPT_DOUBLES = 2**24


@dataclass(frozen=True)
class Recipe:
    """What `bgasp.fit` was asked for."""

    models: tuple[GaSP, ...] | None
    method: str
    options: Options


class Emulator:
    """A fitted, immutable stand-in for a simulator. `bgasp.fit` and `bgasp.load` make it.

    Estimates have a leading axis for the outputs if y had two axes. With posterior draws they
    belong to the Laplace approximation's centre or to the chains' median. With averaged models
    they, `idata` and `pymc_model` describe each output's heaviest member.

    Examples
    --------
    >>> x = np.linspace(0, 1, 12)
    >>> y = 3 * x * np.sin(5 * np.pi * x) + np.cos(7 * np.pi * x)
    >>> bgasp.fit(x, y, bgasp.GaSP(), method="map").ranges.round(6)
    array([0.040725])
    """

    __module__ = "bgasp"
    _runs: Runs
    _mixtures: tuple[Mixture, ...]
    _recipe: Recipe

    def __init__(self, runs: Runs, mixtures: Sequence[Mixture], recipe: Recipe) -> None:
        factors = sum(len(rows) for each in mixtures for rows in each.prediction_draws)
        keep = factors == 1 or factors * len(runs.X) ** 2 <= _KEPT_DOUBLES
        kept = tuple(replace(mixture, keep=keep) for mixture in mixtures)
        self.__dict__.update(_runs=runs, _mixtures=kept, _recipe=recipe)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an Emulator is immutable, so {name} cannot be set; fit a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return Emulator, (self._runs, self._mixtures, self._recipe)

    def __repr__(self) -> str:
        return str(self.summary())

    def summary(self) -> str:
        """Return text that shows the model, every automatic choice, estimates and diagnostics."""
        return summarise(self._runs, self._mixtures)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names; ``x1``, ``x2`` and so on if X had none."""
        return self._runs.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names; ``y``, or ``y1``, ``y2`` and so on, if y had none."""
        return self._runs.outputs

    def __getitem__(self, output: str | int) -> "Emulator":
        """Return the emulator of one output, given by name or position."""
        j = output_position(output, self.outputs)
        if self._runs.flat:
            return self
        mixture = next(each for each in self._mixtures if j in each.outputs)
        within = np.flatnonzero(mixture.outputs == j)
        fits = tuple(replace(fit, problem=fit.problem.select(within)) for fit in mixture.fits)
        runs = replace(self._runs.select(np.array([j])), flat=True)
        return Emulator(runs, [replace(mixture, outputs=np.array([0]), fits=fits)], self._recipe)

    __iter__ = None

    def _points(self, X: Any) -> Columns:
        runs = self._runs
        points = select_columns("X", X, runs.inputs, runs.named_inputs)
        if len(constant := runs.constant_inputs):
            same = np.isclose(points.values[:, constant], runs.X[0, constant], rtol=1e-12, atol=0)
            if moved := [runs.inputs[j] for j in constant[~same.all(axis=0)]]:
                message = (
                    f"{listing(moved)} never changed in the runs, so the emulator ignores the new "
                    "values; add runs in which it varies"
                )
                warnings.warn(message, EmulatorWarning, stacklevel=3)
        return points

    def predict(self, X: Any, latent: bool = False) -> Prediction:
        """Return the predictive distribution at some points.

        Parameters
        ----------
        X
            ``(m, d)`` points in the user's units. A DataFrame's columns are matched by name.
        latent
            Leave the nugget out, to predict the smooth function and not a noisy run of it.
        """
        return Prediction(self._runs, self._mixtures, self._points(X), flag("latent", latent))

    def simulate(
        self, X: Any, draws: int = 1, seed: int | None = 0, *, latent: bool = False
    ) -> Array:
        """Return joint sample paths at some points, ``(draws, m)`` or ``(draws, m, k)``.

        Each path takes one member and one posterior draw, and then a multivariate t.

        Parameters
        ----------
        X, latent
            As for `predict`.
        draws
            The number of paths.
        seed
            None gives new paths at every call.
        """
        points, k = self._points(X).values, len(self.outputs)
        m, draws = len(points), whole("draws", draws, 1)
        what = f"{counted(draws, 'joint path')} at {counted(m, 'point')}"
        _limits.check_memory(what, 4.0 * m * (m + draws * k), "use fewer points at a time")
        rng, paths = np.random.default_rng(seed), np.empty((draws, m, k))
        with blas_threads(max(m, len(self._runs.X))):
            for mixture in self._mixtures if m else ():
                paths[..., mixture.outputs] = mixture.simulate(points, draws, latent, rng)
        return paths[..., 0] if self._runs.flat else paths

    def _by_output(self, function: Callable[[Fit], Any]) -> Any:
        """Gather an array from each heaviest member, which has or gets a row for each output."""
        rows: list[Any] = [None] * len(self.outputs)
        for mixture in self._mixtures:
            values = np.asarray(function(mixture.fits[0]))
            for position, j in enumerate(mixture.outputs):
                rows[j] = values[position if len(values) > 1 else 0]
        return rows[0] if self._runs.flat else np.array(rows)

    @property
    def ranges(self) -> Array:
        """The range of each input in its own units; infinite for an input that is ignored."""

        def of(fit: Fit) -> Array:
            ranges = np.full((1, len(self.inputs)), np.inf)
            if not fit.problem.exact.all():
                ranges[0, fit.problem.space.varying] = fit.estimate[:NUGGET]
            return ranges

        return self._by_output(of)

    @property
    def variance(self) -> Any:
        """The process variance σ², of the logarithm under a log transform."""
        return self._by_output(lambda fit: fit.kriging().sigma ** 2)

    @property
    def nugget(self) -> Any:
        """The nugget η: the noise variance is ``nugget * variance``."""
        return self._by_output(
            lambda fit: [0.0 if fit.problem.exact.all() else fit.kriging().conditional.nugget]
        )

    @property
    def jitter(self) -> Any:
        """The ratio that was added to the correlation matrix's diagonal against rounding error."""
        return self._by_output(lambda fit: [0.0 if fit.problem.exact.all() else fit.problem.jitter])

    @property
    def trend_terms(self) -> tuple[str, ...]:
        """The names of the trend's terms, such as ``1``, ``x1`` and ``x1*x2``."""
        terms = (term for each in self._mixtures for term in each.fits[0].problem.space.terms)
        return tuple(dict.fromkeys(terms))

    @property
    def trend_coefficients(self) -> Array:
        """The coefficient of each of `trend_terms`, for inputs in the user's units."""
        terms = self.trend_terms

        def of(fit: Fit) -> Array:
            coefficients = np.zeros((len(fit.problem.Y), len(terms)))
            own = [terms.index(term) for term in fit.problem.space.terms]
            coefficients[:, own] = fit.kriging().coefficients
            return coefficients

        return self._by_output(of)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The method's figures, such as ``pareto_k``, ``r_hat`` and ``divergences``."""
        keys = dict.fromkeys(key for each in self._mixtures for key in each.fits[0].report)

        def gather(key: str) -> Any:
            return self._by_output(lambda fit: [fit.report.get(key, np.nan)])

        return {key: gather(key).item() if self._runs.flat else gather(key) for key in keys}

    @cached_property
    def _weighted_members(self) -> list[tuple[GaSP, float]]:
        totals: dict[GaSP, float] = {}
        for mixture in self._mixtures:
            for fit, weight in zip(mixture.fits, mixture.weights, strict=True):
                share = weight * len(mixture.outputs) / len(self.outputs)
                totals[fit.problem.model] = totals.get(fit.problem.model, 0.0) + share
        return sorted(totals.items(), key=lambda pair: -pair[1])

    @property
    def members(self) -> tuple[GaSP, ...]:
        """The models that are averaged, the heaviest first."""
        return tuple(model for model, _ in self._weighted_members)

    @property
    def weights(self) -> Array:
        """The weight of each of `members`, averaged over the outputs."""
        return np.array([weight for _, weight in self._weighted_members])

    def _groups(self) -> dict[str, Any]:
        from bgasp._inference_data import groups

        with blas_threads(len(self._runs.X)):
            return groups(self._runs, self._mixtures, self._recipe.options.seed)

    @cached_property
    def idata(self) -> Any:
        """The posterior in the user's units, as the installed ArviZ takes it.

        The variance and the trend, which were integrated out, are drawn given each draw of the
        rest. A point estimate is one chain of one draw.
        """
        from bgasp._pymc.versions import inference_data

        return inference_data(self._groups())

    @cached_property
    def pymc_model(self) -> "pymc.Model":
        """The model that was fitted, as `GaSP.pymc_model` describes it."""
        from bgasp._pymc.builder import build

        return build([(each.outputs[0], each.fits[0].problem) for each in self._mixtures])

    def loo(self, level: float = 0.95) -> "Validation":
        """Predict each run from the others, in closed form, with intervals of this level.

        The trend and variance are estimated anew. Draws and members are reweighted as if the run
        had not been seen. A point estimate's ranges stay fixed, which flatters it a little.
        """
        from bgasp._validation.checks import leave_one_out

        return leave_one_out(self, level)

    def validate(self, X: Any, y: Any, level: float = 0.95) -> "Validation":
        """Compare predictions with runs that were not fitted, with intervals of this level."""
        from bgasp._validation.checks import held_out

        return held_out(self, X, y, level)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `bgasp.load` and ArviZ can read.

        A file that is already there is replaced only once the new one is whole.
        """
        from bgasp._storage.netcdf import save

        save(self, path)

    def inert_inputs(self, threshold: float = 0.1) -> "pandas.DataFrame":
        """Return each input's normalised inverse range, and whether it is below a threshold.

        The measure is ``d Cₗβₗ / Σ Cᵢβᵢ``, equation 9 of Gu, Palomo and Berger (2019), and averages
        1 over the inputs. The columns are ``normalised_inverse_range``, ``inert`` and, with
        posterior draws or averaged models, ``probability_inert``. Rows are inputs, or outputs and
        inputs if y had two axes.
        """
        from bgasp._inert import inert_table

        return inert_table(self._runs, self._mixtures, threshold)
