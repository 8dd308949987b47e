"""The result of every fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bgasp._api.estimates import Estimates
from bgasp._base import limits
from bgasp._base.arguments import counted, flag, output_position, warn, whole
from bgasp._base.display import as_html, summary_of
from bgasp._base.types import Array, Gradients, InputNames, PathLike, Table
from bgasp._base.workers import blas_threads, require_client
from bgasp._calibration.matching import implausibility
from bgasp._data.box import Bounds
from bgasp._fitted.concerns import warnings_of, warnings_since
from bgasp._fitted.prediction import Prediction
from bgasp._fitted.record import FitRecord
from bgasp._fitted.summary import details
from bgasp._storage.netcdf import save

if TYPE_CHECKING:
    import pandas
    from distributed import Client
    from pytensor.tensor import TensorLike, TensorVariable

    from bgasp._acquisition.goal import Answer, Goal
    from bgasp._validation.overview import Overview
    from bgasp._validation.result import Validation


ByOutput: TypeAlias = ArrayLike | Mapping[str, float]


class Emulator(Estimates):
    """A fitted, immutable stand-in for a simulator. `bgasp.fit` and `bgasp.load` make it.

    Estimates have a leading axis for the outputs if y had two axes. With posterior draws they
    belong to the Laplace approximation's centre or to the chains' median. With averaged models
    they, `idata` and `pymc_model` describe each output's heaviest member; see `member`. With
    coarser runs they describe one output's heaviest link, which may have one more input.

    Examples
    --------
    >>> x = np.linspace(0, 1, 12)
    >>> y = 3 * x * np.sin(5 * np.pi * x) + np.cos(7 * np.pi * x)
    >>> bgasp.fit(x, y, bgasp.GaSP(), method="map").ranges.round(6)
    array([0.040725])
    """

    __module__ = "bgasp"

    def __init__(self, record: FitRecord) -> None:
        self.__dict__["_record"] = record

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an Emulator is immutable, so {name} cannot be set; fit a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return Emulator, (self._record,)

    @cached_property
    def _overview(self) -> "Overview":
        from bgasp._validation.overview import Overview

        return Overview(self._record)

    def __repr__(self) -> str:
        return str(summary_of(self._overview.pieces()))

    def _repr_html_(self) -> str:
        return as_html(self._overview.pieces())

    def summary(self) -> str:
        """Return text that shows the accuracy, the models, estimates, diagnostics and warnings.

        Printing an emulator gives only what a user must know, in at most 30 lines. The accuracy in
        both is that of ``loo(refit=False)``.
        """
        return summary_of([*self._overview.lead(), *details(self._record)])

    def __getitem__(self, output: str | int) -> "Emulator":
        """Return the emulator of one output, given by name or position."""
        own = self._record.output(output_position(output, self.outputs))
        return self if own is self._record else Emulator(own)

    __iter__ = None

    def member(self, i: int) -> "Emulator":
        """Return the emulator of ``members[i]`` alone, with its own `idata` and `pymc_model`.

        Nothing is fitted again. Its spread is the model's own, without the correction that the
        automatic emulator makes to the average's.
        """
        count = len(self._record.modelled.weighted_models)
        if whole("i", i, -count) >= count:
            raise IndexError(f"there is no member {i}, among {counted(count, 'member')}")
        return Emulator(self._record.modelled.member(i))

    def predict(
        self, X: Table, latent: bool = False, *, client: "Client | None" = None
    ) -> Prediction:
        """Return the predictive distribution at some points.

        Parameters
        ----------
        X
            ``(m, d)`` points in the user's units. A DataFrame's columns are matched by name.
            Points without the column of ``fidelity`` are at the finest level.
        latent
            Leave the nugget out, to predict the smooth function and not a noisy run of it.
        client
            A ``dask.distributed.Client``, whose workers then share many points.
        """
        points, latent = self._record.points(X, any_level=True), flag("latent", latent)
        return Prediction(self._record, points, latent, require_client(client))

    def simulate(
        self, X: Table, draws: int = 1, seed: int | None = 0, *, latent: bool = False
    ) -> Array:
        """Return joint sample paths at some points, ``(draws, m)`` or ``(draws, m, k)``.

        With one output, each path takes one member and one posterior draw, and then a multivariate
        t. Several outputs err together, as their leave-one-out errors do, and each keeps the
        distribution that `predict` gives it.

        Parameters
        ----------
        X, latent
            As for `predict`.
        draws
            The number of paths.
        seed
            None gives new paths at every call.
        """
        points, draws = self._record.points(X).values, whole("draws", draws, 1)
        runs, latent, m = self._record.runs, flag("latent", latent), len(points)
        what, k = f"{counted(draws, 'joint path')} at {counted(m, 'point')}", len(runs.outputs)
        limits.check_memory(what, 4.0 * m * (m + draws * k), "use fewer points at a time")
        rng, paths = np.random.default_rng(seed), np.empty((draws, 0, k))
        with blas_threads(max(m, len(runs.X))):
            paths = self._record.predictive.simulate(points, draws, latent, rng) if m else paths
        return paths[..., 0] if runs.flat else paths

    def gradient(self, X: Table) -> Array:
        """Return the mean's gradient in the user's units: ``(m, d)`` or ``(m, k, d)``.

        It is analytic, except that a function of yours is differenced. In a category it is NaN.
        With neighbours it is differenced too, and each point keeps its own: it is the slope between
        the mean's small steps, which differences of `predict` would span.
        """
        runs, points = self._record.runs, self._record.points(X).values
        with blas_threads(len(runs.X), len(points)):
            slopes = self._record.predictive.derivatives(False, spread=False)(points)[0][:, 1:]
        slopes[:, runs.categories] = np.nan
        return slopes[..., 0] if runs.flat else slopes.swapaxes(1, 2)

    def symbolic(
        self,
        x: "TensorLike | Mapping[str, TensorLike]",
        latent: bool = False,
        *,
        joint: bool = False,
    ) -> "tuple[TensorVariable, TensorVariable]":
        """Return the predictive mean and variance as differentiable PyTensor variables.

        Parameters
        ----------
        x
            A tensor of one point ``(d,)`` or several ``(m, d)``, or a dict of tensors and numbers
            by input name, which are broadcast together. For one point the results lose that axis.
            With categories it must be a dict, which gives their levels as constants.
        latent
            As for `predict`.
        joint
            Return the covariance of ``mean.ravel()`` in place of the variance, across points and
            outputs, as ``pm.MvNormal`` takes it.
        """
        from bgasp._predictive.symbolic import symbolic

        return symbolic(self._record.predictive, x, flag("latent", latent), flag("joint", joint))

    def implausibility(
        self,
        X: Table,
        observed: ByOutput,
        variance: ByOutput = 0.0,
        *,
        rank: int | None = 1,
        joint: bool = False,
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
        joint
            Return the Mahalanobis distance of all the observed outputs together, whose errors are
            correlated. ``variance`` may then be their covariance matrix. For k outputs, a distance
            over ``sqrt(scipy.stats.chi2(k).ppf(0.997))`` rules a point out.
        """
        points, joint = self._record.points(X), flag("joint", joint)
        return implausibility(self._record, points, observed, variance, rank, joint)

    def update(
        self,
        X: Table,
        y: Table,
        *,
        refit: bool = True,
        noise: Table | None = None,
        drop_failed: bool = False,
        gradients: Gradients | None = None,
    ) -> "Emulator":
        """Return a new emulator that has these runs too.

        With ``refit`` the same call of `bgasp.fit` is made again, starting from this one's
        estimates. Without it the models and their draws are kept, which takes milliseconds. The
        members are then reweighed by how well they predicted the new runs, and the automatic
        emulator warns if those call for a refit. A part of an emulator's outputs loses their
        principal components.
        ``noise``, ``drop_failed`` and ``gradients`` are as for `bgasp.fit`, for the new runs.
        """
        from bgasp._fitting.updating import update

        refit, drop_failed = flag("refit", refit), flag("drop_failed", drop_failed)
        record = update(self._record, X, y, noise, refit, drop_failed, gradients)
        warn_of(record, None if refit else self._record)
        return Emulator(record)

    def suggest(
        self,
        n: int = 1,
        criterion: "Literal['variance', 'improvement'] | Goal" = "variance",
        *,
        bounds: Bounds | None = None,
        log: InputNames = (),
        maximise: bool = False,
        seed: int | None = 0,
        candidates: Table | None = None,
        pending: Table | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> "Array | pandas.DataFrame":
        """Return ``(n, d)`` inputs at which to run next; a DataFrame if the inputs have names.

        Parameters
        ----------
        n
            The size of the batch. Each run is chosen as if the earlier ones had been made, and had
            come out as predicted. For a noisy simulator it may be a replicate.
        criterion
            One of `bgasp.goals`. Or ``"variance"``, which most lowers the predictive variance
            integrated over the box; or ``"improvement"``, which is ``Minimise()``.
        bounds
            For each input or for some by name: ``(low, high)``, a SciPy distribution, an
            ``Integer`` or a ``Category``. By default it is the runs' box, in which whole numbers
            stay whole and any linear tie between the inputs is kept.
        log
            The inputs to search on a log scale. The default ``()`` stands for the ``log`` of the
            fit, and ``[]`` for none.
        maximise
            Improve on the greatest value.
        seed
            None gives another search at every call.
        candidates
            A table of the points that are allowed, in place of bounds. They also stand for the box
            over which the variance is lowered. A DataFrame's rows come back whole.
        pending
            The inputs of runs that are under way, which count as the first of the batch.
        fixed
            Values at which to hold some inputs, by name.
        """
        from bgasp._acquisition.suggesting import suggested

        found = suggested(
            self._record, n, criterion, bounds=bounds, log=log, maximise=maximise, seed=seed,
            candidates=candidates, pending=pending, fixed=fixed,
        )  # fmt: skip
        warn(*found.doubts, stacklevel=2)
        return found.written

    def answer(
        self,
        goal: "Goal",
        level: float = 0.95,
        *,
        bounds: Bounds | None = None,
        log: InputNames = (),
        seed: int | None = 0,
        candidates: Table | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> "Answer":
        """Return the answer to one of `bgasp.goals`, with an interval of this level.

        The other arguments say where to look, as for `suggest`.
        """
        from bgasp._acquisition.suggesting import answer

        where = {"bounds": bounds, "log": log, "candidates": candidates, "fixed": fixed}
        return answer(self._record, goal, level, seed=seed, **where)

    @property
    def runs(self) -> "pandas.DataFrame":
        """The runs' inputs and outputs. Those that failed altogether come last, as NaN."""
        from bgasp._fitted.table_of_runs import table_of_runs

        return table_of_runs(self._record)

    def loo(self, level: float = 0.95, *, refit: bool | None = None) -> "Validation":
        """Predict each run from the others, with intervals of this level.

        In closed form, the trend and variance are estimated anew, and draws and members are
        reweighted as if the run had not been seen. Where runs are far nearer to each other than a
        new point will be, whole sweeps, levels or clusters are left out. A site's replicates always
        go together. Of crowded or very many runs only some are checked. The result says what was
        done.

        Parameters
        ----------
        level
            The probability of the intervals.
        refit
            Whether to fit again from scratch without each of ten folds, or five past 100 runs. By
            default that is done for an output whose fit had much freedom for its number of runs.
        """
        from bgasp._validation.checks import leave_one_out

        return leave_one_out(self._record, level, None if refit is None else flag("refit", refit))

    def cross_validate(
        self,
        folds: int = 10,
        level: float = 0.95,
        *,
        seed: int | None = 0,
        groups: ArrayLike | None = None,
    ) -> "Validation":
        """Predict each of some random folds from a new fit to the other runs.

        Each is the same call of `bgasp.fit`, so this takes up to ``folds`` times as long. With few
        folds those fits have fewer runs than this one, and the result is a little harsh. With
        fewer than ten runs, the default leaves out one at a time.

        ``groups`` keeps runs in one fold: give a label for each run, or the names of the inputs
        that a group's runs share. By default, sweeps and clusters stay together as in `loo`.

        Examples
        --------
        >>> x = np.linspace(0, 1, 20)
        >>> bgasp.fit(x, np.sin(6 * x), bgasp.GaSP(), method="map").cross_validate(5).q2 > 0.99
        True
        """
        from bgasp._validation.checks import cross_validate

        return cross_validate(self._record, folds, level, seed, groups)

    def validate(
        self, X: Table, y: Table, level: float = 0.95, *, noise: Table | None = None
    ) -> "Validation":
        """Compare predictions with runs that were not fitted, with intervals of this level.

        Parameters
        ----------
        X, y
            The runs, as for `bgasp.fit`.
        level
            The probability of the intervals.
        noise
            Known variances of these runs, which join the predictive variance. If the fit had no
            known noise, they take the place of the noise that it estimated.
        """
        from bgasp._validation.checks import held_out

        return held_out(self._record, X, y, level, noise)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `bgasp.load` and ArviZ can read.

        A file that is already there is replaced only once the new one is whole. If the disk
        fills, this raises ``OSError`` and the emulator can still be saved elsewhere.
        """
        save(self._record, path)

    def export(self, path: PathLike, *, latent: bool = False) -> None:
        """Write the predictive mean and sd as an ONNX file, which runs without bgasp or Python.

        Its input ``X`` is ``(m, d)`` float64, with each level as its code, and its outputs ``mean``
        and ``sd`` are shaped as `predict`'s. Its metadata has ``inputs``, ``outputs``, ``levels``
        and ``box``, as JSON. This needs the ``onnx`` extra. A function of yours, neighbours,
        gradients, coarser runs and a Matérn kernel that needs a Bessel function are refused. A file
        that is already there is replaced only once the new one is whole. ``latent`` is as for
        `predict`.
        """
        try:
            from bgasp._export.file import export
        except ImportError:
            raise ImportError("export needs the onnx package: install bgasp[onnx]") from None

        export(self._record, path, flag("latent", latent))

    def inert_inputs(self, threshold: float = 0.1) -> "pandas.DataFrame":
        """Return each input's normalised inverse range, and whether it is below a threshold.

        The measure is ``d Cₗβₗ / Σ Cᵢβᵢ``, equation 9 of Gu, Palomo and Berger (2019), and averages
        1 over the inputs. The columns are ``normalised_inverse_range``, ``inert`` and, with
        posterior draws or averaged models, ``probability_inert``. Rows are inputs, or outputs and
        inputs if y had two axes.
        """
        from bgasp._fitted.inert import inert_table

        return inert_table(self._record, threshold)


def record_of(emulator: Emulator, caller: str = "this") -> FitRecord:
    """Return the record of an emulator's fit, for the public functions that take an emulator."""
    if not isinstance(emulator, Emulator):
        raise TypeError(f"{caller} takes the result of bgasp.fit; got {type(emulator).__name__}")
    return emulator._record  # noqa: SLF001


def warn_of(record: FitRecord, kept: FitRecord | None = None) -> None:
    """Warn the caller's caller of a fit, or of what is new in one that kept another's models."""
    warn(*(warnings_since(kept, record) if kept else warnings_of(record)), stacklevel=3)
