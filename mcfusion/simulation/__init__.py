"""Monte Carlo of the whole system. It imports nothing from the analysis, so each can check the other.

Read `run`, then `loop`. The loop's steps are in `engines`, `decide`, `reporting`, `fuse` and `tally`.
"""
