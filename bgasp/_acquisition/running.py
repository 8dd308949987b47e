"""Runs of a user's simulator, one at a time or on a Dask cluster. A failure is a result too."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.interrupts import unmasked
from bgasp._data.columns import as_columns, output_names
from bgasp._data.tables import as_table, is_pandas


def _by_name(result: Any, inputs: pd.Index) -> dict[str, float]:
    """Return the outputs. A table may repeat the inputs, and a Series may bear the name of one."""
    if isinstance(result, pd.Series) and result.name in inputs:
        result = result.rename(None)
    if isinstance(result, pd.Series) and result.index.dtype.kind == "O":
        result = result.to_dict()
    if isinstance(result, Mapping):
        result = {name: np.ravel(value) for name, value in result.items()}
    table = as_table("the simulator's result", result)
    if is_pandas(table) and table.ndim == 2:
        table = table.drop(columns=inputs, errors="ignore")
    columns = as_columns(
        "the simulator's result", table if is_pandas(table) else table.reshape(1, -1)
    )
    if len(columns.values) != 1:
        raise ValueError(f"the simulator returned {len(columns.values)} rows for one run")
    return dict(zip(output_names(columns), columns.values[0].tolist(), strict=True))


def one_run(simulator: Callable[[pd.DataFrame], Any], point: pd.DataFrame) -> dict[str, Any]:
    """Return a run's finite outputs by name, with None for the others, and words for any error."""
    try:
        outputs = _by_name(simulator(point.copy()), point.columns)
    except Exception as error:
        if isinstance(cause := unmasked(error), KeyboardInterrupt):
            raise cause from None
        return {"outputs": {}, "error": f"{type(error).__name__}: {error}"}
    return {
        "outputs": {name: value if np.isfinite(value) else None for name, value in outputs.items()}
    }


def finished_runs(
    simulator: Callable[[pd.DataFrame], Any], points: pd.DataFrame, client: Any
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each row's label and result, as soon as it has one."""
    rows = {int(run): points.loc[[run]] for run in points.index}
    if client is None:
        yield from ((run, one_run(simulator, point)) for run, point in rows.items())
        return
    from distributed import KilledWorker, as_completed

    futures = {
        client.submit(one_run, simulator, point, pure=False): run for run, point in rows.items()
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = {"outputs": {}, "error": "it killed every worker that tried it"}
            # Dask would make the run again if it lost the worker that still held its result.
            future.release()
            yield futures[future], result
    finally:
        client.cancel([future for future in futures if not future.done()])
