"""Error probabilities of a Scenario, from the equations in `mcfusion.model`.

`network.py` runs those equations and `histories.py` averages the result. Every other file extends the paper
in one way, and `model="poisson"` on the paper's system needs none of them. The default adds `molecules/`.
A *point* is one setting of the thresholds.
"""
