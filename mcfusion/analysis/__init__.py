"""Error probabilities by analysis (Section III): count law, link, fusion, and the average over histories."""

from mcfusion.analysis.chair_varshney import ChairVarshney
from mcfusion.detection.rules import RULES

# This rule is defined by the links' error probabilities, so it cannot live with the others.
RULES["chair-varshney"] = lambda s: ChairVarshney("chair-varshney")
