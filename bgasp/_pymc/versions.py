"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from typing import Any


def import_arviz() -> Any:
    """Import ArviZ, without version 0.23's daily notice that version 1 is coming."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def inference_data(groups: dict[str, Any]) -> Any:
    """Put xarray Datasets in the container that the installed ArviZ takes."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(groups)


def with_pullback(op_type: Any) -> Any:
    """Let an Op that defines ``pullback`` be differentiated by PyTensor 2, which calls ``L_op``."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op_type.L_op = op_type.pullback
    return op_type
