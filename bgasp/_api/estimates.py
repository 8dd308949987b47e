"""What an emulator says about its own model and parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp._api.gasp import GaSP, as_gasp
from bgasp._base.types import Array
from bgasp._fitted.record import FitRecord
from bgasp._inference.result import Fit
from bgasp._pymc.versions import inference_data

if TYPE_CHECKING:
    import arviz
    import pymc
    import xarray


class Estimates:
    """The read-only members of `bgasp.Emulator`."""

    _record: FitRecord

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names; ``x1``, ``x2`` and so on if X had none."""
        return self._record.runs.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names; ``y``, or ``y1``, ``y2`` and so on, if y had none."""
        return self._record.runs.outputs

    def _by_output(self, function: Callable[[Fit], Any]) -> Any:
        """Gather an array from each heaviest member, which has or gets a row for each output."""
        rows: list[Any] = [None] * len(self.outputs)
        for group in self._record.modelled.groups:
            values = np.asarray(function(group.heaviest.fit))
            for position, j in enumerate(group.outputs):
                rows[j] = values[position if len(values) > 1 else 0]
        return rows[0] if self._record.modelled.runs.flat else np.array(rows)

    @property
    def ranges(self) -> Array:
        """The range of each input in its own units; infinite for an input that is ignored.

        Under a ``warp`` it is a length along the warped input, whose span is that of the runs. For
        an input in ``log`` it is a length in the natural logarithm. A kernel function has no
        ranges, so they are NaN; its variables are in `idata`.
        """

        def of(fit: Fit) -> Array:
            ranges = np.full((1, len(fit.gp.runs.inputs)), np.inf)
            if callable(fit.gp.model.kernel):
                ranges[:] = np.nan
            elif not fit.gp.exact.all():
                ranges[0, fit.gp.input_scale.varying] = fit.estimate["ranges"]
            return ranges

        return self._by_output(of)

    @property
    def variance(self) -> float | Array:
        """The process variance σ², which under a ``transform`` is that of the transformed output.

        A learned scale keeps the least and the greatest run where they are, and so their units.
        """
        return self._by_output(lambda fit: fit.predictor().sigma ** 2)

    @property
    def nugget(self) -> float | Array:
        """The nugget η: the noise variance is ``nugget * variance``."""
        return self._by_output(
            lambda fit: [0.0 if fit.gp.exact.all() else fit.predictor().conditioned.nugget]
        )

    @property
    def jitter(self) -> float | Array:
        """The ratio that was added to the correlation matrix's diagonal against rounding error."""
        return self._by_output(lambda fit: [0.0 if fit.gp.exact.all() else fit.gp.jitter])

    @property
    def trend_terms(self) -> tuple[str, ...]:
        """The names of the trend's terms, such as ``1``, ``x1`` and ``x1*x2``."""
        terms = (
            term for g in self._record.modelled.groups for term in g.heaviest.fit.gp.trend.terms
        )
        return tuple(dict.fromkeys(terms))

    @property
    def trend_coefficients(self) -> Array:
        """The coefficient of each of `trend_terms`, for inputs in the user's units."""
        terms = self.trend_terms

        def of(fit: Fit) -> Array:
            coefficients = np.zeros((len(fit.gp.Y), len(terms)))
            own = [terms.index(term) for term in fit.gp.trend.terms]
            coefficients[:, own] = fit.predictor().coefficients
            return coefficients

        return self._by_output(of)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The method's figures, such as ``pareto_k``, ``r_hat`` and ``divergences``."""
        keys = dict.fromkeys(
            key for g in self._record.modelled.groups for key in g.heaviest.fit.report
        )

        def gather(key: str) -> Any:
            return self._by_output(lambda fit: [fit.report.get(key, np.nan)])

        return {
            key: gather(key).item() if self._record.modelled.runs.flat else gather(key)
            for key in keys
        }

    @property
    def members(self) -> tuple[GaSP, ...]:
        """The models that are averaged, the heaviest first."""
        return tuple(as_gasp(model) for model, _ in self._record.modelled.weighted_models)

    @property
    def weights(self) -> Array:
        """The weight of each of `members` among them, averaged over the outputs.

        Many outputs' principal components may take a share beside them, which `summary` gives.
        """
        return np.array([weight for _, weight in self._record.modelled.weighted_models])

    @cached_property
    def idata(self) -> "arviz.InferenceData | xarray.DataTree":
        """The posterior in the user's units, as the installed ArviZ takes it.

        The posterior has the parameters by name, and also the free variables of `pymc_model`. The
        variance and the trend, which were integrated out, are drawn given each draw of the rest. A
        point estimate is one chain of one draw. ``log_likelihood`` and
        ``posterior_predictive`` describe each run given all the others, as ``arviz.loo`` and
        ``arviz.loo_pit`` need. ``prior`` is drawn when it is first read.

        **An average has only its heaviest member here.** The attributes ``member`` and
        ``member_weight`` say which, and `Emulator.member` gives the others. The automatic emulator
        runs four Hamiltonian chains for them when they are first asked for.
        """
        from bgasp._fitted.inference_data import groups_for_checks

        return inference_data(groups_for_checks(self._record.modelled))

    @cached_property
    def joint_idata(self) -> "arviz.InferenceData | xarray.DataTree":
        """`idata` with one log likelihood for all the runs together, for ArviZ's power scaling.

        Runs are not independent, so the sum of `idata`'s pointwise terms is not the likelihood.
        Give this to ``psense_summary`` and its plots, and `idata` to ``loo``.
        """
        from bgasp._fitted.inference_data import joint_groups

        return inference_data(joint_groups(self._record.modelled))

    @cached_property
    def pymc_model(self) -> "pymc.Model":
        """The model that was fitted, as `GaSP.pymc_model` describes it.

        `idata` holds its free variables, so the two go together into PyMC's functions and
        `bgasp.from_pymc`.
        """
        from bgasp._pymc.builder import Part, build, frozen

        fits = ((g.outputs[0], g.heaviest.fit) for g in self._record.modelled.groups)
        return frozen(build([Part(first, fit.gp, fit.renamed) for first, fit in fits]))
