"""The prior beside posteriors of the ranges."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bgasp._api.emulator import Emulator, record_of
from bgasp._fitted.summary import METHOD_NAMES
from bgasp._inference.prior_draws import prior_draws
from bgasp._process.absent import OwnModel
from bgasp._pymc.versions import plot_densities
from bgasp.plots._figures import MOST_PANELS, only_output, plain


def posteriors(emulators: Emulator | Mapping[str, Emulator], *, prior: bool = True) -> Figure:
    """Plot the density of each log range under some fits, such as Laplace and NUTS, through ArviZ.

    Parameters
    ----------
    emulators
        One emulator with posterior draws, or a dict of them by name. An average shows its heaviest
        member.
    prior
        Add the first one's prior, unless `bgasp.from_pymc` made it.
    """
    named = emulators if isinstance(emulators, Mapping) else {None: emulators}
    fits = [record_of(only_output(each, "emulator")).mixtures[0].fits[0] for each in named.values()]
    inputs, draws = fits[0].gp.input_scale.range_names, {}
    for name, fit in zip(named, fits, strict=True):
        if callable(fit.gp.model.kernel):
            raise ValueError("a kernel function has no ranges; plot emulator.idata with ArviZ")
        if fit.draws is None or not fit.gp.parameters.count_of("ranges"):
            raise ValueError(
                'there are no draws of the ranges; fit with method="laplace" or "nuts"'
            )
        if fit.gp.input_scale.range_names != inputs:
            raise ValueError("the emulators must have ranges for the same inputs")
        draws[plain(name or METHOD_NAMES[fit.method])] = np.log10(fit.draws["ranges"])
    ends = np.array([np.quantile(each, [0.005, 0.995], axis=(0, 1)) for each in draws.values()])
    if prior and not isinstance(fits[0].gp.model.prior, OwnModel):
        draws["prior"] = np.log10(prior_draws(fits[0].gp, 2000).all_draws["ranges"])
    shown = range(min(len(inputs), MOST_PANELS))
    figure, axes = plot_densities(
        {k: {f"v{j}": v[..., j] for j in shown} for k, v in draws.items()}
    )
    for j, ax in enumerate(axes):
        low, high = ends[:, 0, j].min(), ends[:, 1, j].max()
        ax.set(title="", xlim=(low - (high - low) / 2, high + (high - low) / 2))
        ax.set_xlabel(f"log₁₀ range of {plain(inputs[j])}")
    figure.set_layout_engine("constrained")
    return figure
