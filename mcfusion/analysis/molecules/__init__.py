"""Real molecules, in place of the paper's independent Poisson counts.

A Poisson count forgets three things. One molecule can be observed in several samples (`one_molecule.py`).
A release holds only so many molecules (`count.py`). And the receivers draw on the same release, so their
counts are not independent (`passive.py` and `absorbing.py`). `network.py` puts these together.
"""
