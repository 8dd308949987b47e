"""The figures that a user works out from an emulator, and how far they move between priors."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bgasp._api.emulator import Emulator
from bgasp._base.arguments import listing

_SDS_IN_AN_INTERVAL = 3.92
_LEAST_DRAWS = 20
Row = tuple[str, float, float, float]


def _rows(name: str, result: Any) -> Iterator[Row]:
    """Yield the name, value and interval's ends of each figure in a result."""

    def within(key: Any) -> str:
        return " ".join(filter(None, [name, *map(str, key if isinstance(key, tuple) else [key])]))

    if type(result).__name__ == "Calibration":
        from bgasp._api.calibrate import posterior_of
        from bgasp._calibration.summary import draws_table

        result = dict(draws_table(posterior_of(result), only_inputs=True).items())
        result = {key: draws.to_numpy() for key, draws in result.items()}
    if isinstance(result, pd.DataFrame):
        shown = [c for c in result if not str(c).endswith(("_low", "_high"))]
        for key, row in ((key, row) for key, row in result.iterrows()):
            for c in shown:
                ends = (row.get(f"{c}_{end}", np.nan) for end in ("low", "high"))
                yield from _rows(f"{within(key)} {c}", (row[c], *ends))
    elif isinstance(result, Mapping | pd.Series):
        for key, each in result.items():
            yield from _rows(within(key), each)
    elif all(hasattr(result, part) for part in ("value", "low", "high")) and not isinstance(
        result, tuple
    ):
        yield from _rows(name, (result.value, result.low, result.high))
    elif isinstance(result, tuple) and len(result) == 3:
        parts = np.transpose([np.ravel(each) for each in result]).astype(float)
        for i, (value, low, high) in enumerate(parts):
            yield (name if len(parts) == 1 else within(i)) or "quantity", value, low, high
    elif (values := np.asarray(result, float).ravel()).size < _LEAST_DRAWS:
        yield from _rows(name, (values, np.nan * values, np.nan * values))
    else:
        yield from _rows(name, tuple(np.quantile(values, [0.5, 0.025, 0.975])))


def figures_of(quantity: Callable[[Emulator], Any], emulator: Emulator, prior: str) -> pd.DataFrame:
    """Return the figures of the emulator under one prior."""
    try:
        result = quantity(emulator)
    except Exception as error:
        raise ValueError(f"quantity failed under the prior {prior}: {error!r}") from error
    try:
        table = pd.DataFrame(_rows("", result), columns=["quantity", "value", "low", "high"])
    except (TypeError, ValueError):
        table = pd.DataFrame({"value": []})
    if table.empty or table["value"].isna().any():
        raise ValueError(
            "quantity must return a number, (value, low, high), a vector of draws, or a dict of "
            f"those; under the prior {prior} it returned {result!r:.200}"
        )
    return table.set_index("quantity")


def compared(figures: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return a row for each figure and prior, with its shift from the first prior's."""
    first = next(iter(figures.values()))
    if odd := [prior for prior, table in figures.items() if not table.index.equals(first.index)]:
        raise ValueError(
            f"quantity returned other figures under {listing(odd)} than under the first"
        )
    sds = (first["high"] - first["low"]) / _SDS_IN_AN_INTERVAL
    tables = {
        prior: table.assign(shift=table["value"] - first["value"])
        for prior, table in figures.items()
    }
    tables = {k: v.assign(shift_in_sds=v["shift"] / sds.where(sds > 0)) for k, v in tables.items()}
    return pd.concat(tables, names=["prior"]).swaplevel().loc[first.index]
