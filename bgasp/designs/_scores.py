"""How good a design is."""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bgasp._base import limits
from bgasp._base.arguments import listing
from bgasp._base.types import Array, InputNames, Table
from bgasp._data.box import Inputs
from bgasp._data.repeats import varies
from bgasp._numerics.outputs import unreplicated
from bgasp._process.blocks import parameters_of
from bgasp._process.design import ModelOnDesign
from bgasp._process.input_scale import DesignInputs
from bgasp._process.model import Model
from bgasp.designs._hypercubes import sobol
from bgasp.designs._transform import on_unit_cube

if TYPE_CHECKING:
    import pandas

_DISCREPANCIES = {"centred": "CD", "wrap_around": "WD", "mixture": "MD", "star": "L2-star"}
_PROBES = 8192


def _minimax(U: Array, probes: Array) -> float:
    """Return the largest distance to a run that a local search from the emptiest probes finds."""
    tree, (_, d), rng = KDTree(U), U.shape, np.random.default_rng(0)
    corners = itertools.product((0.0, 1.0), repeat=d) if d <= 12 else probes.round()
    starts = np.vstack([probes, list(corners)])
    gaps = tree.query(starts)[0]
    emptiest = np.argsort(-gaps)[:64]
    points, gaps = starts[emptiest], gaps[emptiest]
    for step in gaps.max() * np.geomspace(0.3, 1e-5, 300):
        moved = np.clip(points + step * rng.standard_normal(points.shape), 0, 1)
        better = (new := tree.query(moved)[0]) > gaps
        points[better], gaps[better] = moved[better], new[better]
    return float(gaps.max())


def _kriging_scores(
    model: Model, X: Array, names: tuple[str, ...], at: Array
) -> tuple[Array, float]:
    if not isinstance(model, Model) or model.ranges is None:
        raise ValueError(f"model must be a GaSP with fixed ranges; got {model!r}")
    if not varies(X).all():
        raise ValueError("an input never changes in this design, so its errors cannot be scored")
    design = ModelOnDesign(replace(model, prior="jointly_robust"), DesignInputs(X, names), spare=0)
    if (parameters := parameters_of(design)).count:
        raise ValueError(f"model must have nothing to estimate; got {model!r}")
    conditioned = design.solver().condition(unreplicated(np.empty((0, len(X)))), parameters.base)
    factor, spreads = conditioned.factor(), []
    for part in np.array_split(at, 1 + len(at) // 1024):
        U = design.input_scale.forward(part)
        spreads.append(conditioned.predict(U, design.trend.at(part, U))[1])
    return np.concatenate(spreads), float(2 * np.log(np.diag(factor)).sum())


def scores(
    design: Table,
    inputs: Inputs | None = None,
    *,
    log: InputNames = (),
    model: Model | None = None,
    points: Table | None = None,
) -> "pandas.Series":
    """Return a design's scores. Distances are on the unit cube.

    ================= ====== ==============================================================
    Score             Better Meaning
    ================= ====== ==============================================================
    ``separation``    higher The least distance between runs
    ``minimax``       lower  The greatest distance to a run: over ``points``, or by search
    ``audze_eglais``  lower  ``Σ 1 / ‖xᵢ - xⱼ‖²``
    ``*_discrepancy`` lower  SciPy's centred, wrap-around, mixture and L2-star discrepancies
    ``total_mspe``    lower  The kriging variance, for σ² = 1, summed over ``points`` or
                             averaged over the box
    ``entropy``       higher ``log det R``
    ================= ====== ==============================================================

    Parameters
    ----------
    design
        ``(n, d)`` points.
    inputs, log
        Its bounds, if it is not on the unit cube.
    model
        A `bgasp.GaSP` with fixed ranges in the inputs' units, for the last two scores.
    points
        Where predictions are wanted; by default everywhere in the box.

    Examples
    --------
    >>> bgasp.designs.scores([0.2, 0.5, 0.9])[["separation", "minimax"]].round(3).to_dict()
    {'separation': 0.3, 'minimax': 0.2}
    """
    import pandas as pd
    from scipy.stats import qmc

    box, U = on_unit_cube(design, inputs, log)
    if box.kinds.levels:
        raise ValueError(
            f"the scores are of distances, and {listing(box.kinds.levels)} is a category; leave it "
            "out of the inputs, or score each level's runs"
        )
    if len(U) < 2:
        raise ValueError(f"a design needs at least 2 runs to be scored; got {len(U)}")
    limits.check_size(len(U), len(box), 1)
    probes = sobol(_PROBES, len(box), 0) if points is None else box.to_unit("points", points)
    squares = pdist(U, "sqeuclidean")
    found = {
        "separation": np.sqrt(squares.min()),
        "minimax": _minimax(U, probes) if points is None else KDTree(U).query(probes)[0].max(),
        "audze_eglais": (1 / squares).sum() if squares.all() else np.inf,
    }
    found |= {
        f"{name}_discrepancy": qmc.discrepancy(U, method=code)
        for name, code in _DISCREPANCIES.items()
    }
    if model is not None:
        spreads, entropy = _kriging_scores(model, box.values(U), box.names, box.values(probes))
        found |= {
            "total_mspe": spreads.mean() if points is None else spreads.sum(),
            "entropy": entropy,
        }
    return pd.Series(found)
