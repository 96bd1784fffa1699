"""How many molecules arrive? The chance that a receiver counts one, and the mean counts. Notebooks 1 and 16.

`formulas` serves passive spheres and `absorbing` solves for those that absorb. `hop` chooses between them.
"""
