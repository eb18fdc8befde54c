"""Sets each printed number of a paper beside jaxsurv's.

It uses the public API only; see docs/reproduction.md.
"""
