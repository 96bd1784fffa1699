"""The channel: the chance that a receiver counts a molecule, and the mean counts that follow."""
