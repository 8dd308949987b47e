"""PyMC distributions for use inside your own ``with pm.Model():``.

`Emulated` takes an emulator. Each of the others takes a name and the ``(n, d)`` inputs ``X`` of the
runs. Keywords of `bgasp.GaSP` that describe the process (``kernel``, ``structure``, ``trend``,
``nugget``, ``max_range``, ``transform``) mean the same here. PyMC's own keywords, such as
``dims`` and ``observed``, go to it, and any other is refused. The levels of a category in ``X``
are all equally alike here.

A prior is one vector, with an entry for each input and then, under ``nugget="estimate"``, one for
the nugget. Its scale is the one in which the prior's mode is taken, so ``pm.find_MAP`` agrees with
``bgasp.fit(..., method="map")``.
"""

from bgasp.distributions._emulated import Emulated
from bgasp.distributions._latent import Latent
from bgasp.distributions._priors import Flat, JointlyRobust, LogUniform, Reference
from bgasp.distributions._processes import Marginal

__all__ = ["Emulated", "Flat", "JointlyRobust", "Latent", "LogUniform", "Marginal", "Reference"]

for _name in __all__:
    globals()[_name].__module__ = __name__
