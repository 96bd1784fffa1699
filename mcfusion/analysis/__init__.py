"""What is the error, by formula? A Scenario, run through the equations of `model`. Notebooks 2, 3 and 9.

`network` runs those equations, and `histories` averages the result. That is all that the paper's model needs.
`long_sequences` and `counts` extend it to long messages and weighted samples, and the default adds
`molecules`. A *point* is one setting of the thresholds.
"""
