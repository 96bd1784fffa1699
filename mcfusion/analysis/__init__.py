"""Error probabilities by analysis (Section III)."""
