"""Pistone and Vicario (2009): classes of Latin hypercubes on a lattice."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import sympy

from bgasp import designs

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, panels

# The paper's numbers for the classes of four levels in two factors, by a member of each.
NUMBERS = {"1234": 1, "1243": 2, "1342": 3, "1432": 4, "1324": 5, "2413": 6, "2143": 7}


def count(lattice: tuple[int, int]) -> Iterator[dict]:
    classes = designs.lattice_classes(*lattice)
    best = (designs.rank_classes(classes, t).index[0] for t in (0.1, 0.5, 0.9))
    yield {
        "levels, factors": "{}, {}".format(*lattice),
        "designs": classes["size"].sum(),
        "TMSPE classes": len(classes),
        "determinant classes": len(designs.lattice_classes(*lattice, by="determinant")),
        "best at t = 0.1, 0.5, 0.9": ", ".join(best),
    }


def main() -> None:
    study = Study(__file__, __doc__)
    lattices = study.size([(3, 2), (3, 3), (4, 2), (4, 3), (5, 2), (6, 2)], [(3, 2), (4, 2)])
    study.table("counts", study.rows(count, lattices))

    ranked = designs.rank_classes(designs.lattice_classes(4, 2), 0.5)
    points, table = np.indices((4, 4)).reshape(2, -1).T + 1.0, []
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(6, 3.6)
    t, curves = np.linspace(0, 0.99, 100), {}
    for name, row in ranked.iterrows():
        criteria, design = designs.lattice_criteria(name), designs.lattice_hypercubes(4, 2)[name]
        curves[name] = sympy.lambdify("t", criteria["tmspe"])(t)
        ax.plot(t, curves[name] / curves[ranked.index[0]], label=f"class {NUMBERS[name]}")
        found = designs.scores(design, [(1, 4)] * 2, points=points)
        table.append(
            {
                "paper's class": NUMBERS[name], "design": name, "size": row["size"],
                "TMSPE": f"{float(row['value']):.4f}",
                "determinant": float(criteria["determinant"].subs("t", 0.5)),
                "separation": 3 * found["separation"], "minimax": 3 * found["minimax"],
            }
        )  # fmt: skip
    ax.set(xlabel="t", ylabel="TMSPE over the best class's")
    ax.legend()
    study.figure("classes", figure)
    study.table("classes", pd.DataFrame(table))


if __name__ == "__main__":
    main()
