"""The main functions under the paper's model, for the tests that compare them with the paper's own sums."""

from functools import partial

import mcfusion as mc

poisson_error = partial(mc.error_probability, model="poisson")
poisson_optimum = partial(mc.optimal_thresholds, model="poisson")
poisson_roc = partial(mc.roc_curve, model="poisson")
