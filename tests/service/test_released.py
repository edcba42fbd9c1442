"""Every metric, route and message field of each release is still served. See tests/released."""

import pytest

from tests.released.promises import breaks, each_release, pinned
from tests.service.released import describe_service


@pytest.mark.kafka
@each_release
async def test_nothing_that_was_released_is_lost(release, new_desk):
    async with new_desk() as desk:
        assert list(breaks(pinned(release, "service"), await describe_service(desk))) == []
