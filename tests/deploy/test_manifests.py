"""The Dockerfile, the compose file and the Kubernetes manifests, against the code they start."""

import os
import re
import shutil
import subprocess

import kubernetes_validate
import pytest
import typer.main
import yaml

from intertick import __version__
from intertick.cli.app import app
from intertick.service.monitoring.endpoints import DEFAULT_PORT
from intertick.service.settings import load_settings
from tests.deploy.files import DEPLOY, ROOT, read_yaml, run_tool
from tests.needs import lacking

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = read_yaml("compose.yaml")["services"]
KUSTOMIZATION = read_yaml("kubernetes/kustomization.yaml")
POD = read_yaml("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
(WORKER,) = POD["containers"]


def assignments(text):
    """Every INTERTICK_ variable that is set in the text, even in a comment."""
    return dict(re.findall(r"(INTERTICK_\w+)=(\S+)", text))


def kubernetes_environment():
    secrets = {variable["name"]: "secret" for variable in WORKER["env"] if "valueFrom" in variable}
    return assignments((DEPLOY / "kubernetes/kustomization.yaml").read_text()) | secrets


@pytest.mark.parametrize(
    "command",
    [WORKER["args"], *(service["command"] for service in SERVICES.values() if "build" in service)],
    ids=lambda command: command[0],
)
def test_commands_parse(command):
    defaults = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / ".env").read_text(), re.MULTILINE))
    name, *words = (re.sub(r"\$\{(\w+)\}", lambda m: defaults[m[1]], word) for word in command)
    parsed = typer.main.get_command(app).commands[name].make_context(name, words)
    assert not parsed.args


@pytest.mark.parametrize(
    "environment",
    [SERVICES["worker"]["environment"], kubernetes_environment()],
    ids=["compose", "kubernetes"],
)
def test_every_variable_sets_a_setting(environment, monkeypatch):
    variables = assignments(DOCKERFILE) | environment
    monkeypatch.setattr(os, "environ", variables)
    settings = load_settings(monitoring={"port": DEFAULT_PORT})  # as --metrics-port does
    assert settings.monitoring.host == "0.0.0.0"
    # An unknown variable is ignored without a word, so each one is looked up.
    for name in variables:
        *tables, key = name.removeprefix("INTERTICK_").lower().split("__")
        assert key in (getattr(settings, *tables) if tables else settings).model_fields_set


def test_the_build_context_holds_what_the_dockerfile_copies():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE)
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(allowed)
    assert all((ROOT / name).exists() for name in allowed)


def test_the_image_and_the_pod_agree_on_a_user_who_can_write_the_cache():
    user = POD["securityContext"]["runAsUser"]
    assert user != 0
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == [str(user)]
    (cache,) = re.findall(r"NUMBA_CACHE_DIR=(/\w+)", DOCKERFILE)
    assert cache in [one["mountPath"] for one in WORKER["volumeMounts"] if not one.get("readOnly")]
    assert cache in [volume.split(":")[1] for volume in SERVICES["worker"]["volumes"]]


def test_ports_and_the_version_follow_the_code():
    (scrape,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    assert scrape["dns_sd_configs"][0]["port"] == DEFAULT_PORT
    assert WORKER["ports"][0]["containerPort"] == DEFAULT_PORT
    assert f":{DEFAULT_PORT}/readyz" in SERVICES["worker"]["healthcheck"]["test"][-1]
    assert KUSTOMIZATION["images"][0]["newTag"] == __version__


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_compose_mounts_files_that_exist():
    # Docker would put an empty folder in the place of a missing one.
    mounts = [mount for service in SERVICES.values() for mount in service.get("volumes", [])]
    sources = [DEPLOY / mount.split(":")[0] for mount in mounts if mount.startswith(".")]
    assert sources
    assert [source for source in sources if not source.exists()] == []


def test_compose_accepts_the_file():
    version = ["docker", "compose", "version"]
    has_plugin = (
        shutil.which("docker") and not subprocess.run(version, capture_output=True).returncode
    )
    compose = version[:2] if has_plugin else ["docker-compose"]
    if not shutil.which(compose[0]):
        lacking("Docker Compose is not installed")
    command = [*compose, "-f", DEPLOY / "compose.yaml", "config"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    # An unset variable or an obsolete key is only a warning.
    assert (done.returncode, done.stderr) == (0, "")
    assert yaml.safe_load(done.stdout)["services"].keys() == SERVICES.keys()


@pytest.mark.parametrize("name", KUSTOMIZATION["resources"])
def test_manifests_match_the_kubernetes_schema(name):
    manifest = read_yaml(f"kubernetes/{name}")
    kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_the_operators_resources_hold_the_alerts_and_find_the_service():
    monitor, rules = yaml.safe_load_all(run_tool(DEPLOY / "kubernetes/prometheus-operator"))
    assert rules["spec"] == read_yaml("prometheus/alerts.yml")
    service = read_yaml("kubernetes/service.yaml")
    assert monitor["spec"]["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
