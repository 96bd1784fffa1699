"""What is the error, by particles? No error is borrowed from the analysis, so each can check the other.

Notebook 9 teaches the methods. `run` reads the user's arguments, and `chunks` shares out the work. `loop`
sends sequences through the system: `engines` draw its counts, with the compiled loops of `brownian`, and
`tally` counts its errors. For rarer errors, `importance` steers the draws, with the help of `tilting`.
"""

from collections.abc import Callable

from numpy.typing import ArrayLike

from mcfusion.arrays import Array

Function = Callable[[Array], ArrayLike]  # a user's detector or fusion rule
