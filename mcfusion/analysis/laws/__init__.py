"""Count laws: the chance that a weighted sum of samples reaches a threshold, given the releases."""
