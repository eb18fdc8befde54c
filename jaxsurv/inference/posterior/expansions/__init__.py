"""Series expansions about a peak."""
