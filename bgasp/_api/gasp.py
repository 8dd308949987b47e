"""The public description of one model."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

from bgasp._base.types import Gradients, InputNames, OutputBounds, Table
from bgasp._data.known_scales import with_known_scales
from bgasp._data.run_checks import check_runs
from bgasp._process.model import Model

if TYPE_CHECKING:
    import pymc


class GaSP(Model):
    """An immutable description of one Gaussian-process model.

    The outputs are ``y(x) = h(x) b + z(x)``, where z has variance σ² and correlation ``R + η I``
    between runs. ``GaSP()`` is the default of Gu, Palomo and Berger (2019), without their bound on
    the ranges. A setting "for each input" is a sequence in column order or a dict by name.

    Parameters
    ----------
    kernel
        ``"matern52"``, ``"matern32"``, ``"matern72"``, ``"exponential"``, ``"gaussian"``,
        ``"rational"``, ``"power_exponential"``, an object of `bgasp.kernels`, or one for each
        input. Or a function, which is called inside a PyMC model with the ``(n, d)`` array of
        inputs, makes any variables and returns a ``pm.gp.cov`` covariance. That takes the place of
        R and of the ranges, in the inputs' own units, or in the logarithms of those in ``log``.
    structure
        ``"product"`` multiplies the inputs' correlations cₗ. ``"isotropic"`` applies one kernel and
        one range to Euclidean distance in the inputs' own units. ``"anova"`` is
        ``∏ (1 - ρ + ρ cₗ)``, whose interaction ρ is estimated: 1 is the product, 0 is additive.
    trend
        ``"constant"``, ``"zero"``, ``"linear"``, ``"pure_quadratic"``, ``"quadratic"``,
        ``"stepwise"``, an object of `bgasp.trends`, or a function from an ``(m, d)`` array of
        inputs to an ``(m, q)`` basis.
    prior
        ``"jointly_robust"``, ``"reference"``, ``"log_uniform"``, ``"flat"``, an object of
        `bgasp.priors`, or a function. The function is called inside a PyMC model with the
        ``(n, d)`` array of inputs. It makes any variables and returns the ranges, or
        ``(ranges, nugget)`` if the nugget is estimated. Or it returns a dict of those by name,
        which may also hold any parameter of ``other_priors``.
    nugget
        The ratio η, ``"estimate"``, ``"varying"`` for noise that depends on the inputs,
        ``"lower_bound"``, or an object of `bgasp.nuggets`.
    transform
        ``"log"`` models the logarithm of positive outputs, or ``-log(-y)`` of negative ones.
        ``"logit"`` models the logit of outputs between the ``output_bounds`` of `bgasp.fit`.
        ``"estimate"`` learns the scale of any outputs, from the same family as ``warp`` and with
        the prior N(0, 2²).
    ranges
        Fixed ranges in the inputs' units: one for all, or one for each input.
    max_range
        An upper bound on the ranges: lengths as for ``ranges``, or ``"conditioning"`` for the bound
        in the appendix of Gu, Palomo and Berger (2019).
    shared
        Give all outputs the same ranges and nugget, at the cost of one factorisation.
    warp
        ``"estimate"`` learns a scale for each input: with u the input scaled to [0, 1], the kernel
        sees ``log(1 + (eᵃ - 1) u) / a``. That is u at a = 0, and a logarithm for a > 0. The prior
        on a is N(0, 1), or is centred on the input's own logarithm if the design is even in that.
    active
        The names of the inputs that the model uses; by default all. It ignores the rest.
    direction
        ``"estimate"`` gives the kernel one more input, ``Σ wₗ uₗ`` of the warped inputs, with a
        range of 1. Each weight has the prior N(0, 2²). It suits an output that changes mostly along
        one combination of the inputs.
    likeness
        ``"estimate"`` learns how alike a category's levels are, from a latent position for each
        (Zhang, Tao, Chen and Apley 2020). ``"equal"`` takes them to be all equally alike. The
        default estimates it, except under the reference prior and by the plug-in methods.
    neighbours
        For many runs: predict each point from this many of its nearest runs, with the inputs
        divided by their ranges. The likelihood is Vecchia's, in which each run has as many among
        those before it in a maximin order (Katzfuss, Guinness and Lawrence 2022). The default is
        exact, and so is n - 1 or more.
    other_priors
        A `bgasp.priors.Normal` by name, in place of the default prior of ``warp``, ``direction``,
        ``transform``, ``interaction``, the levels' ``positions``, a varying nugget's
        ``noise_shape`` or the log of the ``gradient_nugget``.

    Examples
    --------
    >>> bgasp.GaSP(kernel="gaussian", trend="linear", nugget="estimate")
    GaSP(kernel='gaussian', trend='linear', nugget='estimate')
    """

    __module__ = "bgasp"

    def pymc_model(
        self,
        X: Table,
        y: Table,
        *,
        noise: Table | None = None,
        log: InputNames = (),
        output_bounds: OutputBounds | None = None,
        periodic: Mapping[str, float] | None = None,
        gradients: Gradients | None = None,
    ) -> "pymc.Model":
        """Return this model of some runs as a PyMC model, with trend and variance integrated out.

        Its free variable is named after the prior and holds the ranges and any estimated nugget on
        that prior's scale. ``ranges`` and ``nugget`` are deterministics in the user's units, and
        the observed variable is ``y``. Outputs with separate ranges are sub-models ``output0``,
        ``output1`` and so on.

        Parameters
        ----------
        X, y, noise, log, output_bounds, periodic, gradients
            As for `bgasp.fit`.

        Examples
        --------
        >>> x = np.linspace(0, 1, 8)
        >>> sorted(bgasp.GaSP().pymc_model(x, np.sin(6 * x)).named_vars)
        ['jointly_robust', 'ranges', 'y']
        """
        from bgasp._fitting.fitting import pymc_model_of

        runs = check_runs(X, y, noise, periodic=periodic, gradients=gradients)
        return pymc_model_of(self, with_known_scales(runs, log, output_bounds))


def as_gasp(model: Model) -> GaSP:
    """Return a description that a lower layer made, as the class that users know."""
    if isinstance(model, GaSP):
        return model
    return GaSP(**{field.name: getattr(model, field.name) for field in fields(model)})
