"""The paper's equations, as plain functions on NumPy arrays. Read the files in this order.

| File       | Equations                      | Question                                         |
|------------|--------------------------------|--------------------------------------------------|
| channel.py | (2), (14), (3)                 | How many molecules does a receiver see?          |
| link.py    | (4)-(7), (15)-(18)             | How often is one receiver's vote wrong?          |
| fusion.py  | (8)-(13), (1), and the average | How often is the fusion centre's decision wrong? |
| bounds.py  | (19)-(49)                      | Which smooth function approximates that error?   |
| convex.py  | (22)-(23), (50)-(61)           | Which thresholds minimise the bound?             |

`tangents.py` holds the linear programs of the solver, and no equation of the paper.

A *link* runs from the transmitter through one receiver to the fusion centre. It has two *hops*, and its
*vote* is the receiver's decision as the fusion centre hears it.

Every number is in SI units. A *history* is the bits sent before the current one, oldest first. Their
molecules linger, which is intersymbol interference (ISI), so each history has its own error probability.
An array of such values has the history as its first axis, which a comment writes as [history, ...].

Here are the error of the OR rule at thresholds (9, 4), and so the first row of Table III:

>>> import numpy as np
>>> from mcfusion.model import channel, fusion, link
>>> starts = 1.3e-3 * np.arange(10)[:, None]  # of the ten symbols
>>> samples = np.arange(1, 6)
>>> at_rx = channel.uniform_probability(starts + 100e-6 * samples, np.hypot(2e-6, 0.6e-6), 0.225e-6, 5e-9)
>>> at_fc = channel.sphere_probability(starts + 30e-6 * samples, 0.6e-6, 0.2e-6, 5e-9)
>>> def rx_tails(bits):
...     return link.poisson_tails(channel.mean_count(bits, 8000 * at_rx.sum(axis=1)), 9)
>>> def fc_tails(decisions):
...     return link.poisson_tails(channel.mean_count(decisions, 2000 / 3 * at_fc.sum(axis=1)), 4)
>>> error = 0
>>> for length in range(10):  # the number of earlier bits
...     decision = link.hop_outcomes(rx_tails, channel.bit_sequences(length))
...     report = link.report_outcomes(rx_tails, fc_tails, length)
...     fused = fusion.n_out_of_k(1, 3, link.noisy_link(decision, report))
...     error += fusion.history_weights(length, 10, 0.5, "paper") @ fusion.total_error(fused, 0.5)
>>> print(f"{error:.3e}")
2.781e-03
"""
