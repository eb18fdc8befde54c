"""The edge of a posterior: an expectation that is infinite only beyond it is averaged within it."""

DEPTH = 36.0
"""Where the density is below `exp(-DEPTH)` of the peak's, no draw lands. That is the *edge*."""

LARGEST_LOG_SIZE = DEPTH / 2
"""How far the log of what is averaged may rise from the peak to the edge, unseen by a sampler.

If it rises more, `size**2 * density` is higher at the edge than at the peak. The rarest draws that
a sampler can make then rule the error of its average.
"""
