"""Values printed in the arXiv version of the paper. They are for comparison only."""

# Table III: (rule, method) -> (xi_rx, xi_fc, error probability)
TABLE_III = {
    ("or", "exact"): (9, 4, 2.78e-3),
    ("or", "convex"): (9, 3, 3.22e-3),
    ("and", "exact"): (4, 2, 8.99e-3),
    ("and", "convex"): (4, 2, 8.99e-3),
    ("majority", "exact"): (7, 3, 2.64e-3),
    ("majority", "convex"): (7, 2, 3.01e-3),
}

# Section V-B: the excess error of the convex solution.
CONVEX_LOSS = {"or": 0.157, "and": 0.0, "majority": 0.14}
