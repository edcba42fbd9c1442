import numpy as np
import polars as pl
import pytest

from intertick.errors import InputError
from intertick.ticks.files import merging
from intertick.ticks.files.formats import columnar
from intertick.ticks.files.reading import OutOfOrder, Reading, ReadOptions, read_all, read_ticks
from tests.ticks.tables import ns, times

START = ns("2025-01-01")


def stream_ticks(sources, options, progress=None):
    return Reading(sources, options).batches(progress)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(columnar, "_SLICE_ROWS", 64)
    monkeypatch.setattr(merging, "BATCH_ROWS", 100)
    monkeypatch.setattr(merging, "MEND_ROWS", 20)
    monkeypatch.setattr(merging, "MAX_OPEN_FILES", 4)
    monkeypatch.setattr(merging, "MAX_WAITING_ROWS", 300)


@pytest.fixture
def save(tmp_path):
    def save(*tables, name="ticks"):
        paths = [tmp_path / f"{name}{number}.parquet" for number in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.write_parquet(path)
        return paths

    return save


def market(count=1000, seed=1):
    """Half the ticks are tied, and the price is the row's number."""
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "symbol": rng.choice(list("ABCDEFGH"), count),
            "time": START + rng.integers(0, 2, count).cumsum() * 10**6,
            "price": np.arange(1.0, count + 1),
        }
    )


def by_symbol(ticks):
    return ticks.sort("symbol", maintain_order=True)


TICKS = market()
JITTER = np.argsort(np.arange(1000) + np.random.default_rng(2).uniform(0, 10, 1000))
ARRANGEMENTS = {
    "one file": [TICKS],
    "sorted by symbol": [by_symbol(TICKS)],
    "a little disorder": [TICKS[JITTER]],
    "pieces named backwards": list(TICKS.iter_slices(130))[::-1],
    "more symbols' files than may be open": TICKS.partition_by("symbol"),
    "overlapping venues": [TICKS.gather_every(3, offset) for offset in range(3)],
    "days sorted by symbol": [by_symbol(day) for day in TICKS.iter_slices(400)],
}


@pytest.mark.parametrize("how", ARRANGEMENTS)
def test_a_stream_gives_each_symbol_what_reading_whole_does(save, how):
    paths, reports = save(*ARRANGEMENTS[how]), []
    batches = list(stream_ticks(paths, ReadOptions(), lambda *report: reports.append(report)))
    assert by_symbol(pl.concat(batches)).equals(by_symbol(read_ticks(paths)))
    assert sum(map(len, batches)) == 1000
    assert max(map(len, batches)) <= 150
    assert reports == sorted(reports)
    assert reports[0][0] < reports[-1][0] == reports[-1][1]


def test_a_stream_does_not_read_far_ahead(save):
    reports = []
    next(stream := stream_ticks(save(market(10_000)), ReadOptions(), lambda *r: reports.append(r)))
    next(stream)
    assert reports[0][0] < 0.05 * reports[0][1]


def test_disorder_is_stably_sorted_and_counted(write, notices):
    cells = [(3, 1), (1, 2), (3, 3), (1, 4), (4, 5)]
    ticks = read_ticks(write("time,price\n" + "".join(f"{START + t},{p}\n" for t, p in cells)))
    assert ticks["price"].to_list() == [2, 4, 1, 3, 5]
    assert "sorted 2 rows out of time order" in notices.text


def test_deep_disorder_cannot_stream_but_can_be_read(save):
    paths = save(TICKS.reverse())
    with pytest.raises(OutOfOrder):
        list(stream_ticks(paths, ReadOptions()))
    assert times(read_all(paths, ReadOptions())) == TICKS["time"].to_list()


def quotes_for(seed):
    quotes = market(1500, seed).filter(pl.col("time") < START + 400 * 10**6)
    return quotes.select("symbol", "time", bid="price", ask=pl.col("price") + 1)


def test_each_trade_gets_the_last_quote_at_or_before_it(save):
    quotes = quotes_for(seed=3)
    options = ReadOptions(quotes=save(quotes, name="quotes"))
    book = quotes.rows()
    expected = [
        next((bid for s, t, bid, _ in reversed(book) if s == symbol and t <= time), None)
        for symbol, time, _ in TICKS.rows()
    ]
    assert None in expected
    assert read_all(save(TICKS), options)["bid"].to_list() == expected
    assert pl.concat(stream_ticks(save(TICKS), options))["bid"].to_list() == expected


def test_quotes_that_come_too_late_stop_the_stream(save):
    options = ReadOptions(quotes=save(by_symbol(quotes_for(seed=3)), name="quotes"))
    with pytest.raises(OutOfOrder):
        list(stream_ticks(save(TICKS.head(20)), options))


def test_quotes_with_no_symbol_serve_a_single_symbol(write):
    trades = write("time,symbol,price\n1735689601,IBM,10\n", "trades.csv")
    quotes = write("time,bid,ask\n1735689600,0,11\n", "quotes.csv")
    assert read_ticks(trades, quotes=quotes).select("bid", "ask").rows() == [(None, 11)]
    trades.write_text("time,symbol,price\n1735689601,IBM,10\n1735689601,GE,10\n")
    with pytest.raises(InputError, match="several symbols"):
        read_ticks(trades, quotes=quotes)


def test_quotes_of_another_symbol_are_refused(write):
    trades = write("time,price\n1735689601,10\n", "IBM_trades.csv")
    quotes = write("time,bid,ask\n1735689600,9,11\n", "GE_quotes.csv")
    with pytest.raises(InputError, match="trades are of 'IBM' and the --quotes are of 'GE'"):
        read_ticks(trades, quotes=quotes)
