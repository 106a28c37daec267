import pytest

from support.updates import Bench
from waypost.sim._site import Site


@pytest.fixture
def bench():
    with Site() as site:
        yield Bench(site)
