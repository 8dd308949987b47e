"""The one fit that a diagnostic is about."""

from bgasp._api.emulator import Emulator, record_of
from bgasp._inference.result import Fit


def one_fit(emulator: Emulator, caller: str) -> Fit:
    """Return the fit of an emulator with one output and one member, or say why there is none."""
    fits = [member.fit for member in record_of(emulator, caller).modelled.groups[0].members]
    if len(emulator.outputs) > 1:
        raise ValueError(
            f"{caller} is about one output, and the emulator has {len(emulator.outputs)}; "
            f"pass emulator[{emulator.outputs[0]!r}]"
        )
    if len(fits) > 1:
        raise ValueError(
            f"{caller} is about one model, and the emulator averages {len(fits)}; "
            "fit one GaSP, such as emulator.members[0]"
        )
    if fits[0].gp.exact.all():
        raise ValueError(f"{caller} has no meaning for an output that the trend fits exactly")
    return fits[0]
