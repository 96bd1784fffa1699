"""How is a count, and then a vote, decided? Notebooks 2, 11 and 14.

`thresholds` holds a count against its threshold, and `detectors` has a cleverer way. `fusion` has the rules
that join the votes. `votes` and `summed_reports` do their sums. `average` says which symbols are judged.
"""
