"""Which thresholds are best? Notebooks 5, 6 and 18.

`best` reads the user's arguments, and calls one of two methods. `convex` is the paper's. `exact` searches a
`grid`, and for each link's own thresholds begins `person_by_person`. `roc` lists a whole curve instead.
"""
