"""`bgasp.campaign` and its result."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bgasp import designs
from bgasp._acquisition.goal import Answer, Goal
from bgasp._acquisition.ledger import Ledger, opened
from bgasp._acquisition.running import finished_runs
from bgasp._acquisition.suggesting import NoPointsLeftError, answer, require_goal, suggested
from bgasp._api.emulator import Emulator, record_of, warn_of
from bgasp._api.fit import fit_silently, request_of
from bgasp._base.arguments import counted, listing, warn, whole
from bgasp._base.display import as_html, heading, summary_of
from bgasp._base.types import InputNames, PathLike, Table
from bgasp._base.workers import require_client, track
from bgasp._data.box import Box, Inputs
from bgasp._data.columns import as_columns, select_columns
from bgasp._data.known_scales import logged_names
from bgasp._data.tables import as_table, is_pandas
from bgasp._fitting.suspects import suspects

if TYPE_CHECKING:
    from distributed import Client

_LEAST_RUNS, _SETTLED_ROUNDS = 4, 2
_OF_THE_RUNS = ("output_bounds", "periodic")


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """What `bgasp.campaign` returns. `bgasp.plots.campaign` draws it.

    Attributes
    ----------
    runs
        Every run's inputs and outputs, in the order in which they were planned. A failure is NaN.
    emulator, answer
        Those from all the runs; None if too few worked.
    history
        The answer's ``value``, ``low``, ``high`` and ``settled`` after each batch, by the number of
        runs.
    errors
        What the simulator raised, by run.
    """

    __module__ = "bgasp"

    runs: pd.DataFrame
    emulator: Emulator | None
    answer: Answer | None
    history: pd.DataFrame
    errors: dict[int, str]

    def __repr__(self) -> str:
        return str(summary_of(campaign_pieces(self)))

    def _repr_html_(self) -> str:
        return as_html(campaign_pieces(self))


def campaign_pieces(result: Campaign) -> list[str]:
    """Return the lines that show a campaign."""
    failed = int(result.runs.isna().any(axis=1).sum()) or len(result.errors)
    title = heading(f"Campaign of {counted(len(result.runs), 'run')}, of which {failed:,} failed")
    return [
        title,
        *(result.answer.pieces() if result.answer else ["Too few worked for an answer."]),
    ]


@dataclass
class _Loop:
    """A campaign under way. All that it knows is in its ledger, so a resumed one goes on alike."""

    simulator: Callable[[pd.DataFrame], Any]
    box: Box
    goal: Goal
    ledger: Ledger
    where: dict[str, Any]
    options: dict[str, Any]
    emulator: Emulator | None = None
    answer: Answer | None = None

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the finished runs' inputs and outputs."""
        runs = sorted(self.ledger.results)
        outputs = pd.DataFrame(
            [self.ledger.results[run]["outputs"] for run in runs], runs, dtype=float
        )
        return self._points(runs), outputs

    def _points(self, runs: list[int]) -> pd.DataFrame:
        X = np.reshape([self.ledger.points[run] for run in runs], (-1, len(self.box)))
        return self.box.kinds.frame(X, self.box.names).set_axis(runs)

    def _seed(self) -> int:
        return int(
            np.random.default_rng([self.options["seed"], len(self.ledger.points)]).integers(2**63)
        )

    def run_waiting(self, budget: int, client: Any) -> Iterator[int]:
        """Make the runs that are planned, and yield each once it is kept."""
        waiting = self.ledger.waiting[: max(budget - len(self.ledger.results), 0)]
        for run, result in finished_runs(self.simulator, self._points(waiting), client):
            self.ledger.add(finished={run: result})
            if any(value is not None for value in result["outputs"].values()):
                self.goal.places([*result["outputs"]])
            yield run

    def fit(self) -> None:
        """Fit and answer, if enough runs have worked."""
        X, Y = self.tables()
        if not Y.shape[1] or Y.iloc[:, self.goal.places([*Y])].count().min() < _LEAST_RUNS:
            return
        y = Y.iloc[:, 0] if Y.shape[1] == 1 else Y
        options = {"model": None, "progress": False, **self.options}
        self.emulator = fit_silently(X, y, drop_failed=True, examine=False, **options)
        self.answer = answer(
            record_of(self.emulator), self.goal, 0.95, seed=self.options["seed"], **self.where
        )
        if len(X) not in self.history().index:
            figures = {
                name: getattr(self.answer, name) for name in ("value", "low", "high", "settled")
            }
            self.ledger.add(answer={"goal": _words(self.goal), "runs": len(X), **figures})

    def history(self) -> pd.DataFrame:
        """Return this goal's answers so far."""
        own = [each for each in self.ledger.answers if each["goal"] == _words(self.goal)]
        return pd.DataFrame(own, columns=["runs", "value", "low", "high", "settled"]).set_index(
            "runs"
        )

    def plan(self, count: int) -> None:
        """Choose the next runs. With no emulator yet, they spread out."""
        if self.emulator is None:
            inputs, log = self.where["bounds"], self.where["log"]
            X = designs.extend(self.tables()[0], count, inputs, self._seed(), log=log)[-count:]
            self.ledger.add(planned=_coded(self.box, X).tolist())
            return
        record = record_of(self.emulator)
        X = suggested(record, count, self.goal, seed=self._seed(), **self.where).points
        self.ledger.add(planned=_coded(self.box, record.runs.written(X)).tolist())

    def run(self, budget: int, batch: int, client: Any) -> Iterator[int]:
        """Go on until the budget is spent or the answer is settled, and yield each new run."""
        while True:
            yield from self.run_waiting(budget, client)
            self.fit()
            settled, left = (
                self.history()["settled"][-_SETTLED_ROUNDS:],
                budget - len(self.ledger.results),
            )
            if left <= 0 or settled.sum() == _SETTLED_ROUNDS:
                return
            try:
                self.plan(min(batch, left))
            except NoPointsLeftError as error:
                if not error.count:
                    return
                self.plan(error.count)


def _words(goal: Goal) -> str:
    """Return what tells one goal's answers from another's, less any addresses in memory."""
    return re.sub(r" at 0x\w+", "", repr(goal))


def _coded(box: Box, X: Any) -> np.ndarray:
    return select_columns("start", X, box.names, box.named, box.kinds).values


def _first_event(
    box: Box, start: Any, budget: int, inputs: Any, log: Any, seed: int
) -> dict[str, Any]:
    """Return the first runs, and the results of any that were already made."""
    if start is None or (np.ndim(start) == 0 and not hasattr(start, "items")):
        count = min(2 * len(box) + 4, budget) if start is None else whole("start", start, 1)
        if count > budget:
            raise ValueError(
                f"start is {count}, which is more than the budget of {budget} that counts it"
            )
        return {"planned": _coded(box, designs.maximin(count, inputs, seed, log=log)).tolist()}
    points, table = _coded(box, start), as_table("start", start)
    names = (
        [name for name in table.columns if str(name) not in box.names] if is_pandas(table) else []
    )
    if not names:
        return {"planned": points.tolist()}
    Y = as_columns("start", table[names]).values
    rows = (
        {str(k): v if np.isfinite(v) else None for k, v in zip(names, row, strict=True)}
        for row in Y.tolist()
    )
    return {
        "planned": points.tolist(),
        "finished": {run: {"outputs": row} for run, row in enumerate(rows)},
    }


def campaign(
    simulator: Callable[[pd.DataFrame], Any],
    inputs: Inputs,
    goal: Goal,
    budget: int = 60,
    *,
    start: "int | Table | None" = None,
    batch: int = 1,
    seed: int = 0,
    log: InputNames = (),
    checkpoint: PathLike | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    **options: Any,
) -> Campaign:
    """Run, fit and choose the next runs, until the budget is spent or a goal is settled.

    The answer must be settled after two batches in a row. A run that raises or returns NaN has
    failed: it counts against the budget, and later runs keep away from where runs fail.

    Parameters
    ----------
    simulator
        Takes a DataFrame with one row of inputs. It returns the outputs by name, as a DataFrame or
        a dict; or as numbers, which are then called ``y``, or ``y1``, ``y2`` and so on.
    inputs, log
        As for `bgasp.designs.maximin`.
    goal
        One of `bgasp.goals`.
    budget
        The most runs, with those of ``start``.
    start
        How many runs the first design has; by default 2d + 4 for d inputs. Or a table of inputs to
        run; or one of runs already made, whose other columns are their outputs.
    batch
        How many runs are chosen at a time.
    seed
        The same seed gives the same campaign.
    checkpoint
        A file that gets each run as it finishes. Call again with it to resume, if need be with a
        greater budget or another goal. It cannot tell whether the simulator has changed.
    client
        A ``dask.distributed.Client``, on whose workers the runs of a batch are made together.
    progress, **options
        As for `bgasp.fit`, with ``model=`` for its model.

    Examples
    --------
    >>> def cost(X):
    ...     return (X["size"] - 1.3) ** 2 + 2
    >>> result = bgasp.campaign(cost, {"size": (0, 3)}, bgasp.goals.Minimise(), budget=9)
    >>> round(float(result.answer.point["size"]), 2)
    1.3
    """
    if not callable(simulator):
        raise TypeError(f"simulator must be a function of a DataFrame of inputs; got {simulator!r}")
    box, budget, seed = Box(inputs, log), whole("budget", budget, 1), whole("seed", seed, 0)
    goal, batch, client = require_goal(goal), whole("batch", batch, 1), require_client(client)
    if taken := [
        name for name in ("noise", "drop_failed", "gradients", "fidelity") if name in options
    ]:
        raise TypeError(f"a campaign takes no {listing(taken)}, since it makes the runs itself")
    # A wrong setting must not wait for the first runs to be made.
    settings = {name: value for name, value in options.items() if name not in _OF_THE_RUNS}
    request_of(settings.pop("model", None), **settings)
    bounds = dict(zip(box.names, box.given, strict=True))
    first = _first_event(box, start, budget, bounds, log, seed)
    quantiles = box.values(np.array([[0.1], [0.5], [0.9]])).T
    identity = {
        "inputs": [
            [name, [f"{x:.9g}" for x in own], [*map(str, box.kinds.levels.get(name, ()))]]
            for name, own in zip(box.names, quantiles, strict=True)
        ],
        "start": first if "finished" in first else None,
    }
    where = {
        "bounds": bounds,
        "log": [*logged_names(log, box.names)],
        "candidates": None,
        "fixed": None,
    }
    with opened(checkpoint, identity) as ledger:
        if not ledger.points:
            ledger.add(**first)
        loop = _Loop(
            simulator, box, goal, ledger, where, {"seed": seed, "log": where["log"], **options}
        )
        for _ in track(
            loop.run(budget, batch, client), budget - len(ledger.results), "Runs", progress
        ):
            pass
    errors = {run: each["error"] for run, each in sorted(ledger.results.items()) if "error" in each}
    if errors:
        run, words = next(iter(errors.items()))
        message = f"the simulator raised in {counted(len(errors), 'run')}; in run {run}, {words}"
        warn(message, stacklevel=2)
    emulator = None
    if loop.emulator:
        record = record_of(loop.emulator)
        emulator = Emulator(record := replace(record, suspects=suspects(record)))
        warn_of(record)
    return Campaign(pd.concat(loop.tables(), axis=1), emulator, loop.answer, loop.history(), errors)
