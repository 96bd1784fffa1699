"""How is one count distributed? As the paper's Poisson count, or as a weighted sum. Notebooks 2 and 11."""
