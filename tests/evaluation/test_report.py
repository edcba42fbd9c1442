import base64
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import polars as pl

import intertick as it
from tests.markets import FIXED_ACD, NEW_YORK, config, market, ns, table

ODD_NAMES = ["<b>x</b>", '$x^$ "{{ 1 + 1 }}', "株 'x' &amp;"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.texts, self.plots, self.links = [], [], []
        self.source = path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
            self.plots.append(attrs["alt"])

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_command_writes_every_plot_and_keeps_names_as_text(run, tmp_path):
    regimes = {"kind": "msmd", "k": 2, "params": {"psi_bar": 25, "v0": 1.4, "b": 3, "gamma_k": 0.1}}
    moves, bars = {"kind": "price", "threshold": 0.1}, {"kind": "bar", "interval": "30m"}
    forecasters = [
        {"name": "_a", "clock": moves, "model": regimes, "seasonality": {"kind": "kernel"}},
        {"name": "bars", "clock": bars, "model": FIXED_ACD},
    ]
    ticks = market(symbols=ODD_NAMES, days=3)
    ticks.write_parquet(tmp_path / "ticks.parquet")
    settings = {"session": NEW_YORK, "forecaster": forecasters}
    it.fit(ticks, settings, end="2024-03-11").save(tmp_path / "models.json")
    arguments = (tmp_path / "ticks.parquet", "-m", tmp_path / "models.json", "--start")

    with mpl.rc_context({"text.usetex": True}):
        result = run("evaluate", *arguments, "2024-03-11", "--report", tmp_path / "report.html")
        assert mpl.rcParams["text.usetex"]
    assert result.code == 0 and "(histogram)" in result.out and ODD_NAMES[0] in result.out
    page = Page(tmp_path / "report.html")
    assert set(ODD_NAMES) <= set(page.texts) and "<b>x</b>" not in page.source
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not re.search("https?:|nan", re.sub('src="[^"]*"', "", page.source))
    assert set(page.plots) == {
        # A move hardly ever comes within 100ms, so that plot would say nothing.
        *(f"Event within {horizon}" for horizon in ("1s", "10s")),
        *("PIT of _a", "PIT of bars", "Autocorrelation of the PIT", "Seasonal curve"),
        *("Hazard curve", "Gain over the histogram, by symbol", "Regimes of _a"),
        *("Volatility, price clock, 0.1", "Mean value, volume per 30m"),
        "Seasonal curve (none was fitted)",
    }
    assert page.source.index("static histogram") < page.source.index("<img")

    # The flag's zone applies to --start, and warnings stay off standard output.
    result = run("evaluate", *arguments, "2024-03-08 16:00", "--timezone", "UTC", "--json")
    assert {row["symbol"] for row in json.loads(result.out)["scores"]} == set(ODD_NAMES)
    assert "were fitted on" in result.err
    result = run("evaluate", *arguments, "2030-01-01", "--report", tmp_path / "none.html")
    assert result.code == 2 and not (tmp_path / "none.html").exists()
    result = run("evaluate", *arguments, "2024-03-11", "--report", arguments[2])
    assert "replace an input" in result.err


def test_many_symbols_add_rows_but_no_plots(tmp_path):
    one = market(symbols=["A"], days=1, pace=200)
    ticks = pl.concat([one.with_columns(symbol=pl.lit(f"S{index}")) for index in range(40)])
    it.evaluate(ticks, it.fit(ticks, config(horizons=["1m"]))).save_report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.plots.count("Mean duration, trade clock") == 6 and len(page.plots) < 15
    assert {f"S{index}" for index in range(40)} <= set(page.texts) and len(page.source) < 500_000


def test_one_spell_and_nothing_to_rank_by_still_make_a_report(tmp_path):
    ticks = table([it.Tick("A", ns(f"2024-03-07 {at}"), 1.0, 1.0) for at in ("10:00", "10:01")])
    for lists in ({"horizons": [], "quantiles": []}, {"horizons": ["1d"], "steps": [5]}):
        result = it.evaluate(ticks, it.fit(ticks, config(**lists)))
        result.save_report(tmp_path / "r.html")
        assert result.scores.select("spells", "log_score", "chi_square_p").row(0) == (1, None, None)
        assert "Trade clock: Nothing" in result.summary()


def test_risk_leads_the_report_and_names_stay_text(tmp_path):
    ticks = market(symbols=ODD_NAMES, days=3)
    settings = config(horizons=["1h"])
    risk = {"name": "r", "clock": {"kind": "trade"}, "model": {"kind": "risk"}}
    settings["forecaster"].append(risk | {"horizons": ["1m", "5m"]})
    result = it.evaluate(ticks, it.fit(ticks, settings, end="2024-03-11"), start="2024-03-11")
    result.save_report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.source.index("Risk over 1m, 5m") < page.source.index("<h2")
    assert set(ODD_NAMES) <= set(page.texts) and "<b>x</b>" not in page.source
    assert not re.search("nan", re.sub('src="[^"]*"', "", page.source))
    assert page.plots[:3] == [
        "Gain over a constant variance",
        "Breach rate through the day: r, 99%",
        "Forecast and realised sd of r",
    ]
    assert sum(title.startswith("Price, with the limits") for title in page.plots) == 3
    # A trade always comes within the hour, so there is nothing to calibrate or to judge.
    assert "Event within 1h" not in page.plots and len(result.verdicts) == 1
    assert any("f get no verdict" in warning for warning in result.warnings)
