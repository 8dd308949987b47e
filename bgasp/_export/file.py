"""The ONNX file of an emulator: its graph, its metadata, and what cannot be put in one."""

import json
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from bgasp._base import limits
from bgasp._base.files import replacing, writable_file
from bgasp._base.types import PathLike
from bgasp._base.version import __version__
from bgasp._data.runs import Runs
from bgasp._export.graph import Graph, Tensor
from bgasp._export.mixing import mixed
from bgasp._fitted.record import FitRecord
from bgasp._numerics.families import MATERN
from bgasp._predictive.lowered import flat_size
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import placed_terms
from bgasp._process.model import is_kriging

_OPSET, _IR_VERSION, _MOST_BYTES = 17, 8, 2**31 - 2**26


def _obstacle(member: Member) -> str | None:
    """Return why a member has no graph, and what to do."""
    gp = member.fit.gp
    if gp.is_local:
        return "it predicts each point from its own neighbours; fit fewer runs without neighbours"
    if gp.detail:
        return (
            "its runs crowd together, so each point is corrected from its own neighbours; fit a "
            "well-spread part of the runs, or a GaSP"
        )
    if gp.runs.observed.has_gradients:
        return "the graph has no covariances of derivatives; fit its predictions at many points"
    for part, function in (
        *gp.design.functions._asdict().items(),
        ("trend", gp.trend.powers is None),
    ):
        if function:
            return f"its {part} is a function of yours; use one that is built in"
    kernel = gp.design.kernel
    if odd := set(kernel.shape[kernel.family == MATERN].tolist()) - {0.5, 1.5, 2.5, 3.5}:
        return f"Matern({min(odd):g}) needs a Bessel function; use nu of 0.5, 1.5, 2.5 or 3.5"
    if not is_kriging(gp.model):
        return 'its predictor is regularised or adds residuals; use nugget=0.0 or "estimate"'
    return None


def _refuse(record: FitRecord) -> None:
    if record.has_links:
        raise ValueError(
            "this emulator cannot be exported: the graph has no links between levels of fidelity; "
            "fit its predictions at many points"
        )
    for member in (member for group in record.groups for member in group.members):
        if words := _obstacle(member):
            raise ValueError(f"this emulator cannot be exported: {words}")
    size = 16 * flat_size(placed_terms(record.groups))
    if size > _MOST_BYTES:
        raise ValueError(
            f"this emulator cannot be exported: it would take {limits.readable(size)}, and an ONNX "
            'file holds 2 GB; export fewer outputs at a time, or fit with method="map"'
        )


def _metadata(runs: Runs, latent: bool) -> dict[str, str]:
    numbers = [j for j in range(len(runs.inputs)) if j not in runs.categories]
    described: dict[str, Any] = {
        "inputs": runs.inputs,
        "outputs": runs.outputs,
        "levels": runs.kinds.levels,
        "box": {runs.inputs[j]: [float(end[j]) for end in runs.box] for j in numbers},
        "latent": latent,
    }
    return {key: json.dumps(value, default=str) for key, value in described.items()}


def _unless_a_point(runs: Runs, X: Tensor) -> Tensor:
    """Return a column that is 0, or NaN at a row that is not finite or has a code of no level."""
    zero = (X - X).sum(1, keepdims=True)
    for j in runs.categories:
        codes = np.arange(len(runs.kinds.levels[runs.inputs[j]]))
        zero += (abs(X.take([j]) - X.take([j]).looked_up(codes)) > 0).where(np.nan, 0)
    for j in map(runs.inputs.index, runs.logged):
        zero += (X.take([j]) > 0).where(0, np.nan)
    return zero


def export(record: FitRecord, path: PathLike, latent: bool) -> None:
    """Do the work of `Emulator.export`."""
    writable_file(path)
    _refuse(record)
    runs, graph = record.runs, Graph()
    mean, variance = mixed(record.predictive.lowered(), X := Tensor(graph, "X"), latent)
    zero, shape = (
        _unless_a_point(runs, X),
        ["points"] if runs.flat else ["points", len(runs.outputs)],
    )
    for name, values in (("mean", mean + zero), ("sd", variance.sqrt() + zero)):
        graph.apply("Identity", values.take(0) if runs.flat else values, name=name)
    model = helper.make_model(
        helper.make_graph(
            graph.nodes,
            "emulator",
            [helper.make_tensor_value_info("X", TensorProto.DOUBLE, ["points", len(runs.inputs)])],
            [helper.make_tensor_value_info(n, TensorProto.DOUBLE, shape) for n in ("mean", "sd")],
            [*graph.constants.values()],
        ),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="bgasp",
        producer_version=__version__,
    )
    helper.set_model_props(model, _metadata(runs, latent))
    with replacing(path) as scratch:
        scratch.write_bytes(model.SerializeToString())
