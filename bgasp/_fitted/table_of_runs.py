"""An emulator's runs, as the user wrote them."""

import numpy as np
import pandas as pd

from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord


def _table(runs: Runs) -> pd.DataFrame:
    inputs = runs.kinds.frame(np.vstack([runs.X, runs.failed]), runs.inputs)
    if fidelity := runs.fidelity:
        inputs.insert(fidelity.position, fidelity.name, fidelity.levels[-1])
    outputs = pd.DataFrame(runs.Y.copy(), columns=runs.outputs).reindex(inputs.index)
    return pd.concat([inputs, outputs], axis=1)


def table_of_runs(record: FitRecord) -> pd.DataFrame:
    """Return the inputs and outputs at each level of fidelity in turn."""
    return pd.concat(
        [_table(level.runs.one_by_one()) for level in record.levels], ignore_index=True
    )
