"""What no schema checks: that the deployment files agree with each other and with the service."""

import re
import shlex
from importlib.metadata import version
from pathlib import Path

import yaml

from rfq_service.settings import Settings

PROJECT = Path(__file__).parents[2]
FOLDER = PROJECT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
RESOURCES = [
    resource
    for name in KUSTOMIZATION["resources"]
    for resource in yaml.safe_load_all((FOLDER / name).read_text())
]
PODS = {
    resource["metadata"]["name"]: resource["spec"]["template"]
    for resource in RESOURCES
    if "template" in resource["spec"]
}


def test_every_variable_is_a_setting():
    files = [PROJECT / "Dockerfile", PROJECT / "docker-compose.yml", *FOLDER.iterdir()]
    named = {name for file in files for name in re.findall(r"\bRFQ_(\w+)", file.read_text())}
    assert {"REDIS_URL", "HOST"} <= named <= {name.upper() for name in Settings.model_fields}


def test_the_kustomization_lists_every_file_and_names_this_release():
    files = {file.name for file in FOLDER.iterdir()}
    assert files == {"kustomization.yaml", *KUSTOMIZATION["resources"]}
    assert KUSTOMIZATION["images"] == [{"name": "rfq-quoter", "newTag": version("rfq-quoter")}]


def test_each_service_reaches_a_port_of_one_kind_of_pod():
    services = [resource["spec"] for resource in RESOURCES if resource["kind"] == "Service"]
    assert services
    for service in services:
        (pod,) = (pod for pod in PODS.values() if pod["metadata"]["labels"] == service["selector"])
        (container,) = pod["spec"]["containers"]
        ports = {port["name"]: port["containerPort"] for port in container["ports"]}
        assert {port["targetPort"]: port["port"] for port in service["ports"]} == ports


def test_a_stopping_server_is_given_time_to_drain():
    drain_seconds = Settings().drain_seconds
    api = PODS["rfq-api"]["spec"]
    _, pause = api["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    assert api["terminationGracePeriodSeconds"] > int(pause) + drain_seconds
    compose = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())
    assert int(compose["services"]["api"]["stop_grace_period"].removesuffix("s")) > drain_seconds


def test_redis_has_the_settings_of_redis_conf():
    arguments = PODS["rfq-redis"]["spec"]["containers"][0]["args"]
    given = dict(zip(arguments[::2], arguments[1::2], strict=True))
    lines = (PROJECT / "deploy/redis/redis.conf").read_text().splitlines()
    wanted = dict(filter(None, (shlex.split(line, comments=True) for line in lines)))
    assert wanted["appendonly"] == "yes"
    assert {name: given.get(f"--{name}") for name in wanted} == wanted
