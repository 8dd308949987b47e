import unicodedata

import numpy as np
import pandas as pd
import pytest

from tests.support import mode

SPRUCE, DECOMPOSED = (unicodedata.normalize(form, "épicéa") for form in ("NFC", "NFD"))
LOAD = np.linspace(1, 2, 12)
SWAY = np.sin(3 * LOAD) * np.tile([1, 1.5, 2], 4)


def table(*woods, dtype=object):
    return pd.DataFrame({"load": LOAD, "wood": pd.Series(np.resize(woods, 12), dtype=dtype)})


@pytest.mark.parametrize("dtype", [object, "category"])
def test_an_accent_is_the_same_however_it_is_encoded(dtype):
    clean = mode(table("oak", "fir", SPRUCE), SWAY)
    mixed = mode(table("oak", "fir", SPRUCE, "oak", "fir", DECOMPOSED, dtype=dtype), SWAY)
    new = table(SPRUCE, "oak", DECOMPOSED)
    expected = clean.predict(table(SPRUCE, "oak", SPRUCE)).mean
    np.testing.assert_array_equal(clean.predict(new).mean, expected)
    np.testing.assert_allclose(mixed.predict(new).mean, expected, atol=0.01)
    assert mixed.suggest(1)["wood"].cat.categories.size == 3


@pytest.mark.parametrize("other", ["OAK", "oak.", "oak ", "\uff4f\uff41\uff4b"])
def test_levels_that_look_like_one_are_pointed_out(other):
    words = " ".join(mode(table("oak", "fir", other), SWAY).summary().split())
    assert f"{other!r}" in words
    assert "are separate levels" in words
    assert "separate levels" not in mode(table("oak", "fir", "ash"), SWAY).summary()
