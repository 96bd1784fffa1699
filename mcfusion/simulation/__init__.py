"""Monte Carlo of the whole system. It borrows no error from the analysis, so each can check the other.

Read `run`, then `loop`. The loop's steps are in `engines`, `decide`, `reporting` and `tally`.
`importance` is a second loop, for errors too rare to count.
"""
