"""The plugin of printed-exponentiated-mle.toml: `generalized_exponential` as a user types it."""

from jax.numpy import exp, log

import jaxsurv as js


@js.family
def printed_exponentiated(t, scale, shape):
    return -log(1 - (1 - exp(-t / scale)) ** shape)
