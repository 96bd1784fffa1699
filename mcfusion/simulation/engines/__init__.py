"""Engines turn releases into counts on one hop. Either hop's spheres may be passive or absorbing."""

from mcfusion.channel.hop import Hop
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.engines.base import Engine
from mcfusion.simulation.engines.particle import Particle
from mcfusion.simulation.engines.poisson import Poisson
from mcfusion.simulation.engines.stepping import Stepping, WalkOnSpheres


def make_engine(run: Run, hop: Hop, summed: bool) -> Engine:
    """The engine that the run's choice means for this hop."""
    kinds = {"particle": Particle, "poisson": Poisson, "stepping": WalkOnSpheres if hop.absorbs else Stepping}
    return kinds[run.engine](hop, summed, run.stop)
