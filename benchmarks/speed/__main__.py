"""Speed and memory beside peers: ``make bench``, or ``python -m benchmarks.speed [part ...]``."""

import os
import platform
import sys
from importlib.metadata import version

from benchmarks.peers import quiet
from benchmarks.speed import fitting, growth, many, predicting, sampling, starting, suggesting

PARTS = {
    "gradient": fitting.gradient,
    "fit": fitting.mode,
    "large": fitting.large,
    "reference": fitting.reference,
    "nuts": sampling.nuts,
    "kernel": sampling.kernel_function,
    "prior": sampling.prior_function,
    "latent": sampling.latent,
    "predict": predicting.predict,
    "automatic": predicting.automatic,
    "suggest": suggesting.suggestion,
    "start": starting.start,
    "growth": growth.growth,
    "memory": growth.memory,
    "derivatives": growth.derivatives,
    "many": many.many,
    "change": many.change_over,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    quiet()
    names = (
        "numpy",
        "scipy",
        "numba",
        "pymc",
        "nutpie",
        "pylibkriging",
        "smt",
        "scikit-learn",
        "gpboost",
    )
    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()},")
    print(", ".join(f"{name} {version(name)}" for name in names), end="\n\n")
    print("| Measure | bgasp | Beside | Ratio | Target | Accuracy |\n" + "|---" * 6 + "|")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
