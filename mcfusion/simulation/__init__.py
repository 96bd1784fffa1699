"""Monte Carlo engines. They share the channel with the analysis, and nothing else."""
