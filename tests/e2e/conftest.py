import pytest

from tests.e2e.rig import rig
from tests.plants import PROTOCOLS


@pytest.fixture(params=PROTOCOLS)
def protocol(request):
    return request.param


@pytest.fixture
async def r(tmp_path, protocol):
    async with rig(tmp_path, protocol) as made:
        yield made
