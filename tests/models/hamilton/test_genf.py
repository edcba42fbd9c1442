"""Fits with generalised F errors. The other files check its likelihood and forecasts."""

import pytest

from intertick.innovations.genf_coordinates import NESTED
from intertick.models import FHMD, MSMD
from tests.models.hamilton.literal import CHAINS, LAWS, MULTIFRACTAL


def test_fhmd_recovers_the_law():
    law = {"a": 2.0, "m": 1.5, "eta": 0.5}
    values = FHMD(k=2, innovation="genf", params=CHAINS | law).simulate(6000, 1)
    result = FHMD(k=2, innovation="genf", starts=1, params=CHAINS).fit(values)
    assert result.converged
    for name, truth in law.items():
        assert abs(result.params[name] - truth) < 3 * result.std_errors[name] < truth


@pytest.mark.parametrize("seed", range(2))
def test_msmd_fits_no_worse_than_with_any_law_that_it_nests(seed):
    values = MSMD(k=2, innovation="burr", params=MULTIFRACTAL | LAWS["burr"]).simulate(200, seed)
    fits = {name: MSMD(k=2, innovation=name, starts=1).fit(values) for name in (*NESTED, "genf")}
    assert fits["genf"].loglik > max(fits[name].loglik for name in NESTED) - 1e-4
