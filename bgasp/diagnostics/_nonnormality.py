"""How far a likelihood is from normal under a power of the ranges (Nagy 2008)."""

from typing import NamedTuple

import numpy as np

from bgasp._api.emulator import Emulator
from bgasp._base.arguments import number, positive
from bgasp._base.types import Table
from bgasp._data.run_checks import check_inputs
from bgasp._inference.climbing import FINE, climb
from bgasp._inference.density import CompiledDensity
from bgasp._inference.nonnormality import KassSlate
from bgasp._process.model import needs_pymc
from bgasp._process.predictor import PLUG_IN
from bgasp.diagnostics._one_fit import one_fit


class Nonnormality(NamedTuple):
    """What `kass_slate` and `sprott` return. A power λ stands for ``(1 / range²)^λ``, 0 for log."""

    measure: float
    """The measure at the power that was asked for; 0 is normal."""
    best_power: float
    """The power at which the measure is least."""


def kass_slate(emulator: Emulator, power: float = 0.0) -> Nonnormality:
    """Return the observed non-normality of Kass and Slate (1994) at the mode.

    With ``V`` the inverse of minus the Hessian, T the third derivatives and ``v_k = Σ Vᵢⱼ Tᵢⱼₖ``,
    it is ``vᵀVv / d²``. The density is the profile likelihood for a plug-in fit, and otherwise the
    one that ``method="laplace"`` approximates.

    Examples
    --------
    >>> x = np.linspace(0, 1, 5)
    >>> model = bgasp.GaSP(kernel="gaussian", trend="zero")
    >>> result = bgasp.diagnostics.kass_slate(bgasp.fit(x, np.sin(5 * x), model, method="mle"))
    >>> round(result.measure, 2), round(result.best_power, 2)
    (1.65, -0.68)
    """
    fit = one_fit(emulator, "kass_slate")
    if needs_pymc(fit.gp.model) or not fit.gp.parameters.count_of("ranges"):
        raise ValueError("kass_slate needs ranges that are estimated under a built-in prior")
    plug_in = fit.method in PLUG_IN
    density = CompiledDensity(fit.gp, sampling=not plug_in, profile=plug_in)
    mode = climb(density, fit.gp.parameters.to_free(fit.estimate), FINE).free
    shape = KassSlate.at_mode(density, mode)
    return Nonnormality(shape.measure(number("power", power)), shape.best_power())


def sprott(X: Table, range: float, power: float = 0.0) -> Nonnormality:
    """Return the expected non-normality of Sprott (1973), which needs no outputs.

    It is ``|E l‴ (-E l″)^(-3/2) + 3 (λ - 1) / (θ √(-E l″))|`` for the profile log likelihood l of a
    zero-mean process in one input with the Gaussian kernel, where ``θ = 1 / range²``. The
    expectations are Lemma 3 of Nagy (2008).

    Examples
    --------
    >>> round(bgasp.diagnostics.sprott([0, 0.5, 1], range=0.2**-0.5).best_power, 4)
    -0.0483
    """
    values = check_inputs(X).as_numbers("this diagnostic")
    n, free = len(values), positive("range", range) ** -2
    if values.shape[1] != 1 or n < 3:
        raise ValueError(f"sprott needs three or more runs of one input; got shape {values.shape}")
    squares = (values - values.T) ** 2
    R = np.exp(-free * squares)
    if np.linalg.cond(R) > 1e15:
        raise ValueError(
            f"the correlation matrix is singular at range {range:g}; use a shorter one"
        )
    F, S = np.linalg.solve(R, -squares * R), np.linalg.solve(R, squares**2 * R)
    f, ff, fff, s, fs = (np.trace(each) / n for each in (F, F @ F, F @ F @ F, S, F @ S))
    second = n / 2 * (f**2 - ff)
    third = n / 2 * (2 * f**3 - 6 * f * ff + 3 * f * s - 3 * fs + 4 * fff)
    if not second < 0:
        raise ValueError(f"the runs are uncorrelated at range {range:g}; use a longer one")
    best = 1 + free * third / (3 * second)
    measure = 3 * abs(number("power", power) - best) / (free * np.sqrt(-second))
    return Nonnormality(float(measure), float(best))
