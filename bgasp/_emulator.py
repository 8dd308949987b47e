"""The result of every fit."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp import _limits
from bgasp._arguments import EmulatorWarning, counted, flag, listing, output_position, whole
from bgasp._columns import Array, Columns, select_columns
from bgasp._estimates import Estimates, Recipe
from bgasp._files import PathLike
from bgasp._mixture import Mixture
from bgasp._prediction import Prediction
from bgasp._runs import Runs
from bgasp._summary import summarise
from bgasp._workers import blas_threads

if TYPE_CHECKING:
    import pandas

    from bgasp._validation.result import Validation

_KEPT_DOUBLES = 2**24


class Emulator(Estimates):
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

    def __init__(self, runs: Runs, mixtures: Sequence[Mixture], recipe: Recipe) -> None:
        factors = sum(len(rows) for each in mixtures for rows in each.prediction_draws)
        keep = factors == 1 or factors * len(runs.X) ** 2 <= _KEPT_DOUBLES
        kept = tuple(
            replace(mixture, keep=keep, workers=recipe.options.workers) for mixture in mixtures
        )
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

    def gradient(self, X: Any) -> Array:
        """Return the mean's analytic gradient in the user's units: ``(m, d)`` or ``(m, k, d)``."""
        from bgasp._slopes import Slopes

        points = self._points(X).values
        with blas_threads(len(self._runs.X), len(points)):
            slopes = Slopes(self._mixtures, spread=False)(points)[0][:, 1:]
        return slopes[..., 0] if self._runs.flat else slopes.swapaxes(1, 2)

    def symbolic(self, x: Any, latent: bool = False) -> tuple[Any, Any]:
        """Return the predictive mean and variance as differentiable PyTensor variables.

        Parameters
        ----------
        x
            A tensor of one point ``(d,)`` or several ``(m, d)``, or a dict of tensors and numbers
            by input name, which are broadcast together. For one point the results lose that axis.
        latent
            As for `predict`.
        """
        from bgasp._slopes import Slopes
        from bgasp._uses.symbolic import symbolic

        return symbolic(Slopes(self._mixtures, True, flag("latent", latent)), self._runs, x)

    def implausibility(
        self, X: Any, observed: Any, variance: Any = 0.0, *, rank: int | None = 1
    ) -> Array:
        """Return ``|observed - mean| / sqrt(sd² + variance)`` at each point. Over 3 rules it out.

        Parameters
        ----------
        X
            As for `predict`.
        observed
            A value for each output, or for some of them by name.
        variance
            That of observation error and discrepancy together: one, one for each output, or by
            name.
        rank
            1 takes the largest over the outputs, 2 the second largest, and so on. None keeps a
            column for each observed output.
        """
        from bgasp._uses.matching import implausibility

        return implausibility(self, X, observed, variance, rank)

    def update(self, X: Any, y: Any, *, refit: bool = True, noise: Any = None) -> "Emulator":
        """Return a new emulator that has these runs too.

        With ``refit`` the same call of `bgasp.fit` is made again, starting from this one's
        estimates. Without it the ranges, nugget, draws and weights are kept, which takes
        milliseconds.
        """
        from bgasp._fit import warn_of
        from bgasp._uses.updating import update

        emulator = update(self, X, y, noise, flag("refit", refit))
        if refit:
            warn_of(emulator)
        return emulator

    def suggest(
        self,
        n: int = 1,
        criterion: str = "variance",
        *,
        bounds: Any = None,
        log: Any = (),
        maximise: bool = False,
        seed: int | None = 0,
    ) -> Any:
        """Return ``(n, d)`` inputs at which to run next; a DataFrame if the inputs have names.

        Parameters
        ----------
        n
            The size of the batch. Each run is chosen as if the earlier ones had been made, and had
            come out as predicted.
        criterion
            ``"variance"`` most lowers the predictive variance integrated over the box.
            ``"improvement"`` has the greatest expected improvement on one output's least value.
        bounds, log
            ``(low, high)`` for each input or for some by name, by default the runs' box; and the
            inputs to search on a log scale.
        maximise
            Improve on the greatest value.
        seed
            None gives another search at every call.
        """
        from bgasp._uses.suggesting import suggest

        return suggest(self, n, criterion, bounds, log, maximise, seed)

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
