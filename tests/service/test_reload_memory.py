"""The memory that docs/deploying.md says to allow for a change of the model file."""

import sys

import pytest

from benchmarks.service_reload import own_fits, peaks

SYMBOLS = 400


@pytest.mark.kafka
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
async def test_a_worker_holds_no_more_than_two_model_files(broker, tmp_path):
    files = [own_fits(seed, SYMBOLS) for seed in (1, 2, 3)]
    file_size = len(files[0]) / 2**20
    _, with_two, *later = await peaks(broker, tmp_path, files, SYMBOLS, env={})
    assert max(with_two, *later) < 400 + 20 * file_size
    # A third file would take about 10 times its size.
    assert max(later) - with_two < 5 * file_size
