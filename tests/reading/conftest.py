import pytest

from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file, and read it with the given options."""
    path = tmp_path_factory.mktemp("data") / "test.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def rows():
    """Data as plain tuples: (time, event, cause if there are causes, count, removed)."""
    return lambda data: list(data.to_frame().itertuples(index=False, name=None))
