"""The words for a model's settings, which the command's help lists without loading NumPy."""

from typing import Literal, TypeAlias

KernelName: TypeAlias = Literal[
    "matern52", "matern32", "matern72", "exponential", "gaussian", "rational", "power_exponential"
]
Structure: TypeAlias = Literal["product", "isotropic", "anova"]
TrendName: TypeAlias = Literal[
    "constant", "zero", "linear", "pure_quadratic", "quadratic", "stepwise"
]
PriorName: TypeAlias = Literal["jointly_robust", "reference", "log_uniform", "flat"]
NuggetName: TypeAlias = Literal["estimate", "lower_bound", "varying"]
