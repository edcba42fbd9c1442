"""The alerts and the dashboard, against the service's own registry and Prometheus's parser."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from intertick.engine.live.records import Block, Breaches
from intertick.models.filter import BreachCount
from intertick.service.monitoring.metrics import Metrics
from tests.deploy.files import DEPLOY, ROOT, alert_rules, dashboard_queries, run_tool

SCENARIOS = sorted(Path(__file__).parent.glob("alert_scenarios*.yml"))
# Any word with an underscore that is not a function, and Prometheus's own two series.
SELECTOR = re.compile(r"\b(up|ALERTS|[a-z]+_\w+)\b(?!\s*\()(?:\{(.*?)\})?")
GROUPING = re.compile(r"\b(?:by|on|group_left) \((.*?)\)")


@pytest.fixture(scope="module")
def exported():
    """{series name: {label: its values}} for a worker that has published one forecast."""
    metrics = Metrics(100, "exactly_once")
    packed = SimpleNamespace(
        name="next_trade",
        fields=("pit", "censored"),
        groups=[SimpleNamespace(forecasts_spells=True)],
        breach_counts=[BreachCount("var99_1m", 0.01, 0, 1)],
    )
    metrics.start_forecasters([packed])
    metrics.breaches.add([Breaches("next_trade", "var99_1m", 0.01, 1, 0)])
    metrics.set_model(0, "id")
    for gauge in (metrics.lag, metrics.symbols, metrics.held, metrics.last_message):
        gauge.labels(0)
    labels = SimpleNamespace(packed=packed)
    one = np.zeros(1, np.int64)
    block = Block(labels, one, one, one, np.array([[0.5], [0.0]]))
    metrics.count_published([block], Counter(), Counter())

    series = defaultdict(lambda: defaultdict(set))
    for family in metrics.registry.collect():
        for sample in family.samples:
            known = series[sample.name]
            for label, value in sample.labels.items():
                known[label].add(value)
    alerts = {"alertname": set(), "alertstate": set(), "severity": set()}
    return {**series, "up": {}, "ALERTS": alerts}


def unknown_names(expression, caption, exported):
    """The metrics, labels and reasons in a query and its caption that no worker exports."""
    target_labels = {"job", "instance"}
    unknown, available = set(), set(target_labels)
    for name, matchers in SELECTOR.findall(GROUPING.sub("", expression)):
        if name not in exported:
            unknown.add(name)
            continue
        available.update(exported[name])
        for label, pattern in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
            if label not in exported[name].keys() | target_labels:
                unknown.add(label)
            elif label == "reason":
                unknown.update(set(pattern.split("|")) - exported[name][label])
    grouped = re.findall(r"\w+", " ".join(GROUPING.findall(expression)))
    shown = re.findall(r"\{\{ ?(?:\$labels\.)?(\w+) ?\}\}", caption)
    return unknown | {*grouped, *shown} - available


def test_the_name_check_finds_each_kind_of_mistake(exported):
    query = 'sum by (symbol) (rate(intertick_skipped_total{reason=~"late|lost", venue="x"}[1m]))'
    found = unknown_names(f"{query} / intertick_ticks_total", "{{ $labels.pod }}", exported)
    assert found == {"symbol", "lost", "venue", "intertick_ticks_total", "pod"}


def test_alerts_name_only_what_the_service_exports(exported):
    for rule in alert_rules():
        assert not unknown_names(rule["expr"], rule["annotations"]["summary"], exported), rule


def test_the_dashboard_names_only_what_the_service_exports(exported):
    for query in dashboard_queries():
        assert not unknown_names(query["expr"], query.get("legendFormat", ""), exported), query


def test_the_docs_list_exactly_the_alerts_with_their_severities():
    page = (ROOT / "docs/operations.md").read_text()
    rows = re.findall(r"^\| `(Intertick\w+)` \| (\w+) \| .+ \| .+ \|$", page, re.MULTILINE)
    assert rows == [(rule["alert"], rule["labels"]["severity"]) for rule in alert_rules()]


def test_every_alert_has_a_scenario():
    tested = re.findall(r"Intertick\w+", "".join(path.read_text() for path in SCENARIOS))
    assert set(tested) == {rule["alert"] for rule in alert_rules()}


def test_alerts_fire_in_their_scenarios_and_only_there():
    run_tool("promtool", "test", "rules", *SCENARIOS)


def test_prometheus_accepts_its_config_and_the_rules():
    checked = run_tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert f"{len(alert_rules())} rules found" in checked


def test_prometheus_parses_the_dashboards_queries(tmp_path):
    rules = [
        {"record": f"query_{number}", "expr": re.sub(r"\$__\w+", "1m", query["expr"])}
        for number, query in enumerate(dashboard_queries())
    ]
    path = tmp_path / "rules.yml"
    path.write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"{len(rules)} rules found" in run_tool("promtool", "check", "rules", path)
