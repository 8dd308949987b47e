"""The model and the simulated processes of Nagy (2008)."""

from bgasp import GaSP, studies

MODEL = GaSP(kernel="gaussian", trend="zero", prior="log_uniform")
SERIES = {10: 25, 5: 5}
"""For each number of runs per input, θ (d + 1)²."""


def process(d: int, n: int, theta: float, points: int = 15) -> studies.FromProcess:
    return studies.FromProcess(GaSP(kernel="gaussian", ranges=theta**-0.5), n, d, points=points)


def of_series(per_input: int, d: int) -> studies.FromProcess:
    return process(d, per_input * d, SERIES[per_input] / (d + 1) ** 2)
