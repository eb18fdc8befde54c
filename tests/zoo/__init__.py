"""Families from the literature, typed as papers print them, each fitted to three samples.

    python -m tests.zoo [FAMILY ...]               one line for each family and sample
    python -m tests.zoo.regenerate [FAMILY ...]    search again with SciPy, into references.json

To add a family, write it in `formulas/` and regenerate it.
"""
