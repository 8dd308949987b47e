"""A model's parameters as named blocks, and the three forms that they take.

``values``
    A dict of arrays by block name, in the user's units. Results are kept in this form.
``scaled``
    Every block in one vector, in the units of the numerics.
``free``
    The estimated blocks in one unconstrained vector, which optimisers and samplers move.

Each form may have leading axes, such as chains and draws.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgasp._base.types import Array
from bgasp._numerics.posterior import IDENTITY, LOG, LOGIT

Values = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Block:
    """One named parameter, or one for each of some inputs."""

    name: str
    estimated: bool
    default: ArrayLike
    """Its scaled value while it is not estimated."""
    start: ArrayLike
    """Where a search starts. This and the bounds are on the free scale."""
    search: ArrayLike
    """The bounds of a search where the model sets none."""
    support: ArrayLike = (-np.inf, np.inf)
    """The bounds that the model sets: one pair, or a row of lower and a row of upper ones."""
    link: int = LOG
    """How the free value comes from the scaled one."""
    normal_mean: ArrayLike = 0.0
    normal_sd: ArrayLike = np.inf
    """The mean and standard deviation of a normal prior on the free value, or else uniform."""
    covered: bool = False
    """Whether the prior that the user chose takes the place of that."""
    unit: Any = 1.0
    """The user's value is this times the scaled one or, if ``inverse``, divided by it."""
    inverse: bool = False
    given: ArrayLike | None = None
    """The value that the user fixed, which is reported without rounding."""
    noun: str = ""
    """What one entry is called, if that is not the name."""
    inputs: Sequence[str] | None = None
    """What the entries belong to; None for one number."""
    dim: str = "input"
    """What those are called in ``idata``."""
    own: bool = False
    """Whether the entries are variables of the user's, which have their own names and priors."""

    @property
    def size(self) -> int:
        """How many entries there are."""
        return 1 if self.inputs is None else len(self.inputs)

    def labels(self, joint: str = " of ") -> list[str]:
        """Return a name for each entry."""
        noun, joint = self.noun or self.name, " " if self.own else joint
        return [noun] if self.inputs is None else [noun + joint + each for each in self.inputs]

    def to_scaled(self, value: Any) -> Any:
        """Convert an array or a tensor from the user's units."""
        return self.unit / value if self.inverse else value / self.unit

    def to_user(self, scaled: Array) -> Array:
        """Convert to the user's units."""
        if self.given is not None:
            return np.broadcast_to(self.given, scaled.shape).astype(np.float64)
        return self.unit / scaled if self.inverse else scaled * self.unit


class Parameters:
    """Some blocks, laid end to end."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        self._in_scaled, self._in_free = {}, {}
        size = self.count = 0
        """How many free parameters there are."""
        for block in blocks:
            self._in_scaled[block.name] = slice(size, size := size + block.size)
            self._in_free[block.name] = slice(self.count, self.count + block.size * block.estimated)
            self.count = self._in_free[block.name].stop

        self.base, self.estimated = np.empty(size), np.empty(self.count, np.int64)
        """The scaled defaults, and which of them the free parameters stand for."""
        self.support, search = np.empty((2, 2, self.count))
        self.links = np.empty(self.count, np.int64)
        self.normal_mean, self.normal_sd, start = np.empty((3, self.count))
        for block in blocks:
            whole, part = self._in_scaled[block.name], self._in_free[block.name]
            self.base[whole] = block.default
            if block.estimated:
                self.estimated[part] = np.arange(whole.start, whole.stop)
                self.support[:, part] = np.reshape(block.support, (2, -1))
                search[:, part] = np.reshape(block.search, (2, -1))
                self.links[part], self.normal_sd[part] = block.link, block.normal_sd
                self.normal_mean[part], start[part] = block.normal_mean, block.start
        low, high = self.support
        self.box = np.array(
            [
                np.where(np.isfinite(low), low, np.minimum(search[0], high - 1)),
                np.where(np.isfinite(high), high, np.maximum(search[1], low + 1)),
            ]
        )
        """The finite bounds within which a search stays."""
        self.start = self.inside(start)
        self.covered = self.mask(*(block.name for block in blocks if block.covered))
        """Which free parameters have the prior that the user chose."""

    @property
    def estimated_blocks(self) -> list[Block]:
        """The blocks that the free parameters are made of."""
        return [block for block in self.blocks.values() if block.estimated]

    @property
    def labels(self) -> list[str]:
        """A name for each free parameter."""
        return [label for block in self.estimated_blocks for label in block.labels()]

    def estimates(self, name: str) -> bool:
        """Say whether a block is estimated."""
        return name in self.blocks and self.blocks[name].estimated

    def part(self, name: str) -> slice:
        """Return where a block is among the free parameters. That is empty if it is fixed."""
        return self._in_free[name]

    def count_of(self, name: str) -> int:
        """Return how many free parameters a block has."""
        return self.blocks[name].size * self.estimates(name)

    def mask(self, *names: str) -> NDArray[np.bool_]:
        """Say which free parameters belong to some blocks."""
        chosen = np.zeros(self.count, bool)
        for name in names:
            chosen[self.part(name)] = True
        return chosen

    def inside(self, free: Array) -> Array:
        """Move free parameters a little way inside the box, if they are not."""
        margin = np.minimum(0.5, (self.box[1] - self.box[0]) / 4)
        return np.clip(free, self.box[0] + margin, self.box[1] - margin)

    def get(self, scaled: Array, name: str) -> Any:
        """Return one block of scaled parameters. One number has no axis."""
        part = self._in_scaled[name]
        return scaled[..., part.start if self.blocks[name].inputs is None else part]

    def place(self, name: str) -> int:
        """Return where a block starts among the scaled parameters."""
        return self._in_scaled[name].start

    def replace(self, scaled: Array, **blocks: ArrayLike) -> Array:
        """Return a copy of scaled parameters with some blocks changed."""
        changed = scaled.copy()
        for name, value in blocks.items():
            changed[self._in_scaled[name]] = value
        return changed

    def to_values(self, scaled: Array) -> Values:
        """Return scaled parameters by name, in the user's units."""
        return {
            name: np.asarray(block.to_user(self.get(scaled, name)))
            for name, block in self.blocks.items()
        }

    def to_scaled(self, values: Mapping[str, Any]) -> Array:
        """Undo `to_values`. A block that is left out has its default."""
        parts = {
            name: np.asarray(block.to_scaled(np.asarray(values[name], np.float64)))
            for name, block in self.blocks.items()
            if name in values
        }
        leading = np.shape(values["ranges"])[:-1]
        scaled = np.tile(self.base, (*leading, 1))
        for name, part in parts.items():
            self.get(scaled, name)[...] = part
        return scaled

    def to_free(self, values: Mapping[str, Any]) -> Array:
        """Return the free parameters that some values stand for."""
        scaled = self.to_scaled(values)[..., self.estimated]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.links == IDENTITY, scaled, np.log(scaled))
            return np.where(self.links == LOGIT, logs - np.log1p(-scaled), logs)

    def listed(self, values: Values) -> Array:
        """Return the estimated values in the order of `labels`."""
        parts = [
            values[block.name][..., None] if block.inputs is None else values[block.name]
            for block in self.estimated_blocks
        ]
        return np.concatenate(parts, axis=-1)
