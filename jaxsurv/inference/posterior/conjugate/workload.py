"""How much arithmetic a Bayesian estimator does for a sample, and so how many it takes at once."""

from collections.abc import Iterable, Sequence

from jaxsurv.inference.posterior.conjugate.conditional import has_closed_forms
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.targets.base import Target

_QUADRATURE_NODES = 200  # roughly, for an expectation that has no closed form
_WIDEST_ARRAY = 2**20
_LARGEST_TILE = 512


def work_per_sample(
    targets: Iterable[Target], losses: Sequence[Loss], terms: MixtureLengths
) -> int:
    """Roughly how many numbers the widest target's posterior is made of, given the shapes."""

    def work(target: Target) -> int:
        nodes = 1 if has_closed_forms(target, needs(losses)) else _QUADRATURE_NODES
        components = 1 + (terms.masked if target.of_one_rate else terms.series)
        return nodes * components

    return max(map(work, targets), default=1)


def tile_for(work: int) -> int:
    """The samples in a tile whose widest array has about a million numbers: a power of two."""
    samples = _WIDEST_ARRAY // 2 ** work.bit_length()
    return min(_LARGEST_TILE, max(1, samples))
