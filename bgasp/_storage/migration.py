"""Documents of earlier format versions, brought up to the present one."""

from typing import Any

import numpy as np

from bgasp._base.types import Array


def _by_name(vectors: Array | None) -> dict[str, Array] | None:
    if vectors is None:
        return None
    *ranges, nugget, interaction, variance = np.moveaxis(vectors, -1, 0)
    named = {"nugget": nugget, "interaction": interaction, "variance": variance}
    return {"ranges": np.stack(ranges, axis=-1)} | {k: np.asarray(v) for k, v in named.items()}


def _from_version_1(document: dict[str, Any]) -> None:
    """Version 1 kept the parameters in one vector, and followed a bent scale without end."""
    document |= {"suspects": {}, "principals": (), "by_site": False}
    for group in document["groups"]:
        group |= {"frame": None, "principal": None}
        for member in group["members"]:
            member |= {key: _by_name(member[key]) for key in ("estimate", "draws")}
            member |= {"headroom": np.inf, "function_values": {}}


def _from_version_2(document: dict[str, Any]) -> None:
    """Version 2 did not know the fit that one output was taken from.

    Its automatic emulator predicted with the first few Laplace draws of each member.
    """
    document["runs"] |= {"taken_from": (), "dropped_outputs": document["runs"].pop("left_out", ())}
    document |= {"gradients": (None, None), "fidelity": None, "coarser": None}
    groups = [*document["groups"], *(g for each in document["principals"] for g in each["groups"])]
    groups += [group["principal"]["rest"] for group in document["groups"] if group["principal"]]
    for group in groups:
        group |= {"spread": None, "condensed": None, "links": None}
    for member in (member for group in groups for member in group["members"]):
        leading = member.pop("leading")
        chosen = np.arange(leading) if leading and member["draws"] else None
        member |= {"chosen": chosen, "abridged": False, "unseen": 0}


_STEPS = {1: _from_version_1, 2: _from_version_2}
FORMAT_VERSION = max(_STEPS) + 1


def migrate(document: dict[str, Any], version: int) -> None:
    """Change a decoded document in place."""
    for step in range(version, FORMAT_VERSION):
        _STEPS[step](document)
