"""A calibration as a table of draws, and in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bgasp._base.arguments import counted, listing
from bgasp._base.display import heading, labelled_line, table
from bgasp._base.types import Array
from bgasp._calibration.labelled import LEAVES_OUT
from bgasp._calibration.model import label_of
from bgasp._calibration.problem import mean_of
from bgasp._calibration.sampling import Posterior


def draws_table(posterior: Posterior, only_inputs: bool = False) -> pd.DataFrame:
    """Return a row for each draw, and a column for each quantity and each group's own input."""
    problem, common, own = posterior.problem, [], list[tuple[str, Array]]()
    for key, values in posterior.pooled.items():
        if only_inputs and key not in (*problem.names, *map(mean_of, problem.populations)):
            continue
        if values.ndim == 1:
            common.append((label_of(problem, key), values))
        elif problem.groups and key in problem.names:
            own += zip(
                (f"{key}[{label}]" for label in problem.groups.labels), values.T, strict=True
            )
    labels, columns = zip(*common, *own, strict=True)
    return pd.DataFrame(np.transpose(columns), columns=labels)


def _diagnostics(posterior: Posterior) -> Iterator[str]:
    for number, (_, share, report, _) in enumerate(posterior.modes):
        words = f"R-hat {report['r_hat']:.3f}, bulk ESS {report['ess_bulk']:.0f}, "
        words += f"divergences {report['divergences']}"
        of_one = f"mode {number} ({share:.0%}): " * (len(posterior.modes) > 1)
        yield labelled_line("Diagnostics", of_one + words)


def summarise(posterior: Posterior, warnings: list[str]) -> list[str]:
    """Return the estimates, how they were made and any warnings."""
    problem, (chains, draws) = posterior.problem, posterior.stats["mode"].shape
    values = draws_table(posterior)
    columns = [values.mean(), values.std(ddof=0), *values.quantile([0.05, 0.5, 0.95]).to_numpy()]
    frame = pd.DataFrame(
        np.transpose(columns), values.columns, ["mean", "sd", "5%", "median", "95%"]
    )
    kind = problem.discrepancy and (
        "along the outputs" if problem.discrepancy.along_outputs else "over the known inputs"
    )
    observations = counted(len(problem.measured.values), "observation")
    lines: list[str] = [heading(f"Calibration of {listing(problem.names)} against {observations}")]
    if problem.groups:
        words = f"{len(problem.groups.labels):,}, each with its own {listing(problem.populations)}"
        lines.append(labelled_line("Groups", f"{words}; az.loo leaves out {LEAVES_OUT}"))
    lines += [
        labelled_line("Discrepancy", kind or "none"),
        labelled_line("Method", f"NUTS, {chains} chains of {draws:,} draws"),
        *_diagnostics(posterior),
        table(frame, indent="  "),
    ]
    return [*lines, *(labelled_line("Warning", warning) for warning in warnings)]
