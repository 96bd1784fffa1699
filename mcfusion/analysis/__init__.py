"""Error probabilities by analysis (Section III): count law, link, fusion, and the average over histories.

A *point* is one setting of the thresholds. A *history* is the bits that were sent before the current one.
"""

from mcfusion.analysis.chair_varshney import ChairVarshney
from mcfusion.detection.rules import RULES

# This rule is defined by the links' error probabilities, so it cannot live with the others.
RULES["chair-varshney"] = lambda s: ChairVarshney("chair-varshney")
