import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bgasp._data.run_checks import check_runs
from bgasp._numerics.bounds import soft_clip
from bgasp._numerics.mixture import mixture_quantile
from bgasp._process.output_scale import OutputScale
from bgasp._process.transforms import output_scale
from tests.support import differences

pytestmark = pytest.mark.floors


@given(st.integers(0, 10_000), st.floats(1e-9, 1 - 1e-9), st.integers(1, 30), st.booleans())
def test_a_mixtures_quantile_inverts_scipys_distribution_function(seed, p, count, with_logs):
    rng = np.random.default_rng(seed)
    location = rng.standard_normal((4, count)) * 10.0 ** rng.uniform(-2, 0.5)
    scale, weights = 10.0 ** rng.uniform(-3, 0, (4, count)), rng.dirichlet(np.ones(count))
    df = rng.choice([8.0, 40.0, np.inf] if with_logs else [3.0, 40.0, np.inf], count)
    logarithmic = with_logs & (rng.random(count) < 0.5)
    runs = check_runs([0.0, 1.0], [0.5, 1.0])
    maps = [output_scale("log" if each else None, runs) for each in logarithmic]
    x = mixture_quantile(p, location, scale, weights, df, OutputScale.side_by_side(maps, 1).maps)
    x = x[:, None]
    z = (np.where(logarithmic, np.log(np.maximum(x, 1e-300)), x) - location) / scale
    tail = stats.t.cdf(z, df) if p <= 0.5 else stats.t.sf(z, df)
    assert tail @ weights == pytest.approx(min(p, 1 - p), rel=1e-6, abs=0)


@given(st.lists(st.floats(-12, 12), min_size=3, max_size=3))
def test_the_soft_clip_stays_inside_and_knows_its_derivatives(values):
    z, low, high = np.array(values), np.array([-1, -np.inf, 0.0]), np.array([2, 1, np.inf])
    inside, slopes, log_jacobian, gradient = soft_clip(z, low, high)
    assert ((low <= inside) & (inside <= high)).all()
    jacobian = differences(lambda x: soft_clip(x, low, high)[0], z)
    assert slopes == pytest.approx(np.diag(jacobian), abs=1e-8)
    assert log_jacobian == pytest.approx(np.log(slopes).sum())
    assert gradient == pytest.approx(differences(lambda x: soft_clip(x, low, high)[2], z), abs=1e-7)
