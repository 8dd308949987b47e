"""The Bayesian model of the MUCM report (2009)."""

from typing import Any

from bgasp import GaSP, priors

LARGEST_PSI = 20
"""The report states no bound, but the estimates in its Tables 7.2 and 7.3 stop at this one."""


def model(kernel: str = "gaussian", trend: str = "linear", **settings: Any) -> GaSP:
    longest = LARGEST_PSI * 7**0.5 if kernel == "matern72" else LARGEST_PSI**0.5
    return GaSP(kernel=kernel, trend=trend, prior=priors.Flat((1e-3, longest)), **settings)
