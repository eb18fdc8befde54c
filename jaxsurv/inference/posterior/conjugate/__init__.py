"""The posterior given the shapes, where gamma priors on the rates are conjugate.

Everything here broadcasts, so the leading axes may be quadrature nodes over the shapes or over the hyperprior.
"""
