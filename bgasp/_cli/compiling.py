"""The ``compile`` command."""

import warnings
from collections.abc import Callable
from typing import Any

import bgasp
from bgasp._cli.messages import say


def _uses() -> list[Callable[[], Any]]:
    """Return a small call of each part of the numerics that is compiled at its own first use."""
    import numpy as np
    import pandas as pd

    X = np.random.default_rng(0).random((12, 2))
    y, levels = np.sin(4 * X[:, 0]) + X[:, 1], pd.DataFrame({"x": X[:, 0], "c": list("ab") * 6})

    def fit(method: Any = "map", X: Any = X, **settings: Any) -> bgasp.Emulator:
        return bgasp.fit(X, y, bgasp.GaSP(**settings), method=method, progress=False)

    def in_a_model(**settings: Any) -> None:
        import pymc as pm

        model = bgasp.GaSP(**settings).pymc_model(X, y)
        model.compile_dlogp(mode="FAST_COMPILE")(model.initial_point())
        pm.draw(model["y"], mode="FAST_COMPILE")

    def kernel(X: Any) -> Any:
        import pymc as pm

        return pm.gp.cov.Matern52(2, ls=pm.LogNormal("ls"))

    def chain() -> None:
        model = bgasp.GaSP(prior="log_uniform")
        bgasp.fit(X, y, model, method="nuts", draws=10, tune=10, chains=1, progress=False)

    return [
        lambda: bgasp.fit(X, y).predict(X / 2).interval(),
        lambda: fit("laplace").gradient(X),
        lambda: bgasp.designs.maximin(5, 2, effort=0.01),
        lambda: fit(prior="reference"),
        lambda: fit("cv"),
        lambda: fit(X=levels, neighbours=4).predict(levels).sd,
        in_a_model,
        lambda: in_a_model(neighbours=4),
        lambda: fit(kernel=kernel).predict(X / 2).sd,
        chain,
    ]


def compile() -> None:
    """Compile all the numerical code now, so that no later use has to wait for it.

    Run it once when you build a container, or before jobs that share one install start on a
    cluster. The code suits this kind of processor. NUMBA_CACHE_DIR chooses where it is kept.
    """
    from bgasp._base.workers import track

    uses = _uses()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for use in track(uses, len(uses), "Compiling", None):
            use()
    say("note", ["The numerical code is compiled."])
