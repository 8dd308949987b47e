"""Where to run a simulator: space-filling designs, their scores, and the theory of small lattices.

Every design takes ``inputs`` in one of three forms, which decides what it returns:

========================== ==================================
A count d                  an ``(n, d)`` array on the unit cube
A list of ``(low, high)``  an array in those bounds
A dict of them by name     a DataFrame
========================== ==================================

In place of a pair, an input may have a SciPy distribution, or an ``Integer`` or a ``Category`` of
`bgasp.inputs`. A design with a category is always a DataFrame.

``log`` lists the inputs, by name or position, that are spread evenly in their logarithm.
"""

from bgasp.designs._hypercubes import (
    audze_eglais,
    extend,
    latin_hypercube,
    max_projection,
    maximin,
    sobol,
)
from bgasp.designs._lattice import (
    lattice_classes,
    lattice_criteria,
    lattice_hypercubes,
    rank_classes,
)
from bgasp.designs._scores import scores
from bgasp.designs._subset import maximin_subset
from bgasp.designs._transform import beta_transform

__all__ = [
    "audze_eglais",
    "beta_transform",
    "extend",
    "latin_hypercube",
    "lattice_classes",
    "lattice_criteria",
    "lattice_hypercubes",
    "max_projection",
    "maximin",
    "maximin_subset",
    "rank_classes",
    "scores",
    "sobol",
]
