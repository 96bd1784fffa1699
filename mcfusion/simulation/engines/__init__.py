"""Engines turn releases into counts on one hop. Passive and absorbing spheres each have their three."""

from mcfusion.channel.hop import Hop
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.engines.absorbing import Multinomial, WalkOnSpheres
from mcfusion.simulation.engines.base import Engine
from mcfusion.simulation.engines.particle import Particle
from mcfusion.simulation.engines.poisson import Poisson
from mcfusion.simulation.engines.stepping import Stepping

ENGINES: dict[str, dict[str, type[Engine]]] = {
    "passive": {"particle": Particle, "stepping": Stepping, "poisson": Poisson},
    "absorbing": {"particle": Multinomial, "stepping": WalkOnSpheres, "poisson": Poisson},
}


def make_engine(run: Run, hop: Hop, summed: bool) -> Engine:
    """The engine that the run's choice means for this hop's receivers."""
    return ENGINES["absorbing" if hop.absorbs else "passive"][run.engine](hop, summed, run.stop)
