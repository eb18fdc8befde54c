import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics.constrained import Taylor, Terrain, climb
from jaxsurv.numerics.derivatives import up_to_second
from jaxsurv.status import Status


def test_a_distant_edge_is_told_from_no_edge():
    slow, plateau = np.array([1, 0.1, 0, 0]), np.array([0, 0, 2, 0.5])

    def load(point):
        return slow * jnp.log1p(point[0] ** 2) + plateau * jnp.tanh(point[0]) ** 2

    def expand(point):
        return Taylor(*up_to_second(lambda x: x[0], point)), Taylor(*up_to_second(load, point))

    zero = (np.zeros(4),)
    terrain = Terrain(noise=jnp.full(4, 1e-15), curvature=4.0, is_logarithm=(True,), reach=30)
    summit = jax.jit(lambda: climb(expand, zero, zero, np.ones(4, bool), terrain))()
    assert summit.status.tolist() == [0, 0, 0, Status.UNBOUNDED_INTERVAL]
    np.testing.assert_allclose(
        summit.point[0][:3], [*np.sqrt(np.expm1([1, 10])), np.arctanh(0.5**0.5)], rtol=1e-8
    )
