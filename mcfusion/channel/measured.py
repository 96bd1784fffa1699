"""A first hop of which only the mean counts are known, from an experiment or another simulator."""

from dataclasses import dataclass

import numpy as np

from mcfusion.arrays import Array
from mcfusion.channel.model import Hop, ReceiverModel
from mcfusion.scenario.keys import Response


@dataclass(frozen=True)
class Measured(ReceiverModel):
    """Its hop releases one notional molecule, so the "chances" are the mean counts, and may pass 1."""

    has_geometry = False
    response: Response

    def chances(self, hop: Hop) -> Array:
        known = np.array(self.response)[:, : len(hop.times)]
        later_lags = len(hop.times) - known.shape[1]
        return np.pad(known, [(0, 0), (0, later_lags), (0, 0)])
