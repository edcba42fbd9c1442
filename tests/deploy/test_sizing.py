"""The sizing advice in the docs, against model files and the Kubernetes manifest."""

import json
import re

import pytest

import intertick as it
from benchmarks.model_file_sizes import CONFIG_MAP_BYTES, configs, measure, simulated
from intertick.engine.stored.document import format_document
from tests.deploy.files import ROOT, read_yaml


def row_of(page, name):
    """The numbers in the table row of that name."""
    text = (ROOT / "docs" / page).read_text()
    (cells,) = re.findall(rf"^\| {re.escape(name)} \| ([\d,. |]+) \|$", text, re.MULTILINE)
    return [float(cell.replace(",", "")) for cell in cells.split("|")]


@pytest.mark.parametrize("name", configs())
def test_a_config_map_holds_as_many_symbols_as_the_docs_say(name):
    models = it.fit(simulated(), configs()[name])
    bytes_a_symbol, symbols = row_of("deploying.md", name)
    assert measure(models)[0] == pytest.approx(bytes_a_symbol, rel=0.05)

    def file_bytes(count):
        document = json.loads(models.to_bytes())
        (fits,) = document["symbols"].values()
        return len(format_document(document | {"symbols": {f"{n:04}": fits for n in range(count)}}))

    assert file_bytes(int(symbols)) <= CONFIG_MAP_BYTES < file_bytes(int(1.1 * symbols) + 1)


def test_the_pods_memory_covers_the_measured_peaks():
    pod = read_yaml("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
    resources = pod["containers"][0]["resources"]
    request, limit = (
        1024 * float(resources[kind]["memory"].removesuffix("Gi"))
        for kind in ("requests", "limits")
    )
    assert 1.5 * max(row_of("benchmarks.md", "Shared fit")) < request
    assert 1.5 * max(row_of("benchmarks.md", "Own fits")) < limit
