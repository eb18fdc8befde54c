"""The best removals for a progressive test.

The expected information and the expected duration are both expectations at the observed failures.
JAX evaluates the model once (`lifetime`), quadrature gives those expectations for the order
statistics of a complete sample (`order_statistics`), and a scheme mixes them with positive weights
(`mixing`). The searches therefore never see the family, and run in NumPy: their arrays change shape
at every step.

No set time ends these tests, so they need no stopping rule: each runs to failure `m`.

A scheme's *totals* have one entry for each element of the information's lower triangle, row by row,
and a last entry for the duration.
"""
