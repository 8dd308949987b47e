import numpy as np
import pandas as pd
import pytest

from bgasp import GaSP
from tests.support import cube, quiet_fit

U = cube(30, 2)
X = pd.DataFrame({"k": 10 ** (3 * U[:, 0]), "T": U[:, 1]})
WAVE = np.sin(4 * U[:, 0]) + np.sin(3 * U[:, 1])
STEEP = np.sin(4 * U[:, 0]) + np.sin(2 * np.log(1.03 - U[:, 1]))


@pytest.mark.parametrize(
    ("y", "settings", "known", "words"),
    [
        (WAVE, {}, {}, None),
        (WAVE, {}, {"log": "k"}, "k acts on a log scale"),
        (WAVE, {"warp": "estimate"}, {}, "k acts on a log scale"),
        (STEEP, {"warp": "estimate"}, {"log": "k"}, "T acts most strongly at high values"),
        (WAVE, {"active": "k", "nugget": "estimate"}, {}, "T is left out"),
        (-np.exp(WAVE), {"transform": "log"}, {}, "y is modelled on a log scale"),
        (np.exp(2 * WAVE), {"transform": "estimate"}, {"log": "k"}, "y is modelled on a log scale"),
        (3 - np.exp(2 * WAVE), {"transform": "estimate"}, {"log": "k"}, "stretches the high"),
        (WAVE, {}, {"output_bounds": (-2, 2)}, "y is kept within -2 to 2"),
        (WAVE, {}, {"output_bounds": (-2, None)}, "y is kept at or above -2"),
        (WAVE, {}, {"output_bounds": (None, 2)}, "y is kept at or below 2"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_summary_says_the_scales_in_words(y, settings, known, words):
    summary = quiet_fit(X, y, GaSP(**settings), method="map", **known).summary()
    scales = " ".join(summary.partition("Scales")[2].partition("Prior")[0].split())
    assert words in scales if words else not scales
