"""What does a notebook show, and which parameters does it take? Notebook 13 uses most of it.

Import the plots by their module.
"""

from mcfusion.display.output import save_latex
from mcfusion.display.report import read_parameters

__all__ = ["read_parameters", "save_latex"]
