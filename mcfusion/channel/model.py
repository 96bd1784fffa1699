"""One hop of the channel, and what any model of its receivers must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError


@dataclass(frozen=True)
class ReceiverModel(ABC):
    """How receivers count molecules. A new model is a subclass, and one line in the source of `hop.MODELS`.

    Particles and model="molecules" know two kinds of physics: absorbing spheres, and passive ones.
    """

    has_geometry: ClassVar[bool] = True  # False if nothing is known of the hop but its mean counts
    absorbs: ClassVar[bool] = False  # True if a molecule is counted at most once, so a release is multinomial

    @abstractmethod
    def chances(self, hop: "Hop") -> Array:
        """The chance that a sample counts one given molecule, as [sphere, lag, sample]."""

    def check(self, hop: "Hop") -> None:  # noqa: B027
        """Refuse a hop that this model cannot describe. Each new scenario is checked, so be quick."""

    def exact(self) -> "ReceiverModel":
        """The model that this one approximates. Most approximate nothing."""
        return self

    def problems(self, hop: "Hop") -> list[str]:
        """A sentence for each reason to doubt `chances(hop)`."""
        return []


@dataclass(frozen=True, eq=False)
class Hop:
    """One point source and the spheres that watch its molecules. The source is the origin.

    A release leaves the mean counts `molecules * chances()`. Lag 0 is the symbol of the release.
    """

    centres: Array  # [sphere, 3]
    radii: Array  # [sphere]
    molecules: float
    diffusion: float
    flow: Array  # [3]
    degradation_rate: float
    times: Array  # [lag, sample], since the release
    weights: Array  # [sample]
    noise: float  # the mean background count in one sample
    model: ReceiverModel

    @property
    def absorbs(self) -> bool:
        return self.model.absorbs

    @property
    def has_geometry(self) -> bool:
        return self.model.has_geometry

    def chances(self) -> Array:
        """The chance that a sample counts one given molecule, as [sphere, lag, sample]. Do not change it."""
        return self._chances

    @cached_property
    def _chances(self) -> Array:
        return self.model.chances(self)

    def exact(self) -> "Hop":
        """The same hop without its model's approximation, such as a uniform concentration."""
        return self._exact

    @cached_property
    def _exact(self) -> "Hop":
        model = self.model.exact()
        return self if model == self.model else replace(self, model=model)

    def require_geometry(self, what: str, mend: str = "") -> None:
        """Refuse `what`, such as "The particle engine", if only the mean counts are known."""
        if not self.model.has_geometry:
            reason = "needs the geometry of the first hop, but rx_response gives only its mean counts."
            raise ScenarioError(f"{what} {reason} {mend}".strip())
