"""What changes for real molecules, in place of the paper's independent Poisson counts? Notebook 9.

A Poisson count forgets three things. One molecule can be observed in several samples (`one_molecule`).
A release holds only so many molecules (`count`). And the receivers draw on the same release, so their counts
are not independent (`sharing` and `pairs`, or `absorbing`). `network` puts these quick formulas together,
and `doubt` estimates what they leave out. Where that is too much, `joint` takes the errors from the counts'
generating function (`generating`), by integrals along circles (`contour`).
"""
