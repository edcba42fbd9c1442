import intertick as it
from tests.markets import NEW_YORK, config


def test_on_ibm_it_beats_a_tuned_moving_average_and_its_limits_hold(data):
    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone=NEW_YORK["timezone"])
    models = it.fit(ticks, config(model={"kind": "risk"}), end="2013-10-10")
    result = it.evaluate(ticks, models, start="2013-10-10")
    assert (result.risk["gain"] > result.risk["average_gain"]).all()
    assert (result.risk["average_gain"] > 0.15).all()
    for side in ("fall", "rise"):
        assert 0.007 < result.breaches.filter(side=side)["rate"].mean() < 0.014
