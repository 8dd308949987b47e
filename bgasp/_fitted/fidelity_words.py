"""What coarser runs were worth, in words."""

from bgasp._base.arguments import listing
from bgasp._predictive.fidelities import Fidelities
from bgasp._predictive.mixture import Mixture

_WORTH = 1.25
_LINKS = {
    "alone": "the finest runs alone",
    "category": "the level as a category",
    "trend": "the coarser emulator as a trend",
    "input": "the coarser emulator as an input",
}


def worth_in_words(mixture: Mixture) -> str:
    """Compare the leave-one-out errors with and without coarser runs; nothing if there are none."""
    if not isinstance(mixture, Fidelities):
        return ""
    alone, together = mixture.errors["alone"], mixture.errors["all"]
    if alone < _WORTH * together:
        return f"were worth little: the finest runs alone have an error of {alone:.2g}"
    return f"cut the leave-one-out error from {alone:.2g} to {together:.2g}"


def links_in_words(mixture: Mixture) -> str:
    """Return the weight of each link."""
    shares = mixture.shares if isinstance(mixture, Fidelities) else {}
    return listing(f"{weight:.0%} {_LINKS[name]}" for name, weight in shares.items())
