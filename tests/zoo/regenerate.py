"""Search again for the references of the families named, or of all. It does not use jaxsurv.

python -m tests.zoo.regenerate [FAMILY ...]
"""

import sys

from tests.zoo import references
from tests.zoo.formulas import ZOO
from tests.zoo.samples import draw
from tests.zoo.search import search


def main(names):
    stored = references.read() if names else {}
    for name in names or ZOO:
        for index in range(3):
            sample = draw(ZOO[name], index)
            key = references.key(ZOO[name], sample)
            stored[key] = search(ZOO[name], sample)
            print(key, *stored[key], flush=True)
        references.write(stored)


if __name__ == "__main__":
    main(sys.argv[1:])
