"""Words for points of which the design can say nothing."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._data.runs import Runs


def unseen_in(runs: Runs, X: Array) -> Iterator[str]:
    """Yield a warning for each way in which some of the points go where no run has."""
    if len(constant := runs.constant_inputs):
        same = np.isclose(X[:, constant], runs.X[0, constant], rtol=1e-12, atol=0)
        if moved := [runs.inputs[j] for j in constant[~same.all(axis=0)]]:
            yield (
                f"{listing(moved)} never changed in the runs, so the emulator ignores the new "
                "values; add runs in which it varies"
            )
    if runs.categories and (not_run := runs.at_levels_not_run(X).any(axis=0)).any():
        names = [runs.inputs[j] for j in compress(runs.categories, np.asarray(not_run))]
        yield f"some points have a level of {listing(names)} at which every run failed"
    shape = runs.explored.shape
    if shape.two_level_inputs and (between := shape.between_levels(X).any(axis=0)).any():
        names = [runs.inputs[j] for j in compress(shape.two_level_inputs, np.asarray(between))]
        yield (
            f"{listing(names)} {'has' if len(names) == 1 else 'have'} only two levels in the runs, "
            "so nothing is known between them, whatever the error bars say; add runs in between"
        )
    if shape.ties and shape.off_ties(X).any():
        yield (
            f"some points break the tie {shape.tie_words()}, which every run obeys, so nothing is "
            "known of them, whatever the error bars say"
        )
