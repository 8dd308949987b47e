"""Draws from the prior, which are made when they are first read, since some take a sampler."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from bgasp._base.arguments import warn
from bgasp._fitted.labelled import SAMPLE, joined, labelled, with_free_variables
from bgasp._inference.prior_draws import prior_draws
from bgasp._inference.result import Fit

_DRAWS = 2000


def _parameters(fits: Mapping[Fit, int]) -> xr.Dataset:
    return with_free_variables(joined([labelled(fit) for fit in fits], [*fits]), fits)


class _Prior:
    def __init__(self, fits: Mapping[Fit, int], seed: int) -> None:
        self._fits, self._seed = fits, seed

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The draws of every fit; none if a prior has none."""
        try:
            drawn = {prior_draws(fit.gp, _DRAWS, self._seed): j for fit, j in self._fits.items()}
        except NotImplementedError as error:
            warn(f"the prior has no draws, so they are NaN: {error}", stacklevel=1)
            return xr.Dataset()
        return _parameters(drawn)


class _Later(xr.backends.BackendArray):
    """One variable of a `_Prior`, in the form in which xarray reads a file."""

    def __init__(self, prior: _Prior, name: str, shape: tuple[int, ...]) -> None:
        self._prior, self._name, self.shape, self.dtype = prior, name, shape, np.dtype(float)

    def _read(self, key: Any) -> Any:
        values = self._prior.dataset.get(self._name, np.nan)
        return np.array(np.broadcast_to(values, self.shape)[key], float)

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)


def prior_group(fits: Mapping[Fit, int], seed: int) -> xr.Dataset:
    """Return the parameters that have proper priors. An integrated trend or variance has none."""
    like, prior = _parameters(fits), _Prior(fits, seed)
    variables = {
        name: xr.Variable(
            variable.dims,
            indexing.LazilyIndexedArray(_Later(prior, name, (1, _DRAWS, *variable.shape[2:]))),
        )
        for name, variable in like.data_vars.items()
    }
    coords = {dim: like[dim] for dim in like.coords if dim not in SAMPLE}
    return xr.Dataset(variables, coords | {"chain": [0], "draw": np.arange(_DRAWS)})
