"""The processes that the image alone, docker-compose.yml and the manifests would each start."""

import json
import os
import secrets
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from image import Image

SECRETS = {
    name: secrets.token_hex(24) for name in ("QUOTE_KEY", "READ_KEY", "ADMIN_KEY", "REDIS_PASSWORD")
}
_API_KEYS = f"oms:quote:{SECRETS['QUOTE_KEY']},ops:read:{SECRETS['READ_KEY']}"


@dataclass
class Container:
    arguments: list[str]
    env: dict[str, str] = field(default_factory=dict)


@dataclass
class Stack:
    """`redis_host` is the name by which the containers can reach `redis_command`."""

    name: str
    containers: list[Container]
    redis_command: list[str] | None = None
    redis_host: str | None = None


def image_alone(image: Image) -> Stack:
    return Stack("docker run", [Container(image.stage.cmd, {"RFQ_API_KEYS": _API_KEYS})])


def compose(program: str, project: Path) -> Stack:
    """As Compose itself reads the file, which it also validates."""
    command = [program, "--env-file", os.devnull, "config", "--format", "json"]
    config = subprocess.check_output(command, cwd=project, env=os.environ | SECRETS, timeout=60)
    services = json.loads(config)["services"]
    for service in services.values():
        for mount in service.get("volumes", ()):
            if mount["type"] == "bind" and not Path(mount["source"]).exists():
                raise SystemExit(f"docker-compose.yml: {mount['source']} does not exist")
    mounts = {mount["target"]: mount["source"] for mount in services["redis"]["volumes"]}
    built = [service for service in services.values() if "build" in service]
    return Stack(
        "docker compose",
        [Container(service["command"], service["environment"]) for service in built],
        [mounts.get(word, word) for word in services["redis"]["command"]],
        "redis",
    )


def kubernetes(image: Image) -> Stack:
    """With the Secret and the ConfigMap that docs/guides/deploying.md has the user create."""
    folder = image.context / "deploy/kubernetes"
    kustomization = yaml.safe_load((folder / "kustomization.yaml").read_text())
    texts = ((folder / name).read_text() for name in kustomization["resources"])
    resources = [resource for text in texts for resource in yaml.safe_load_all(text)]
    sources = {
        generated["name"]: dict(literal.split("=", 1) for literal in generated["literals"])
        for generated in kustomization["configMapGenerator"]
    }
    sources["rfq-secrets"] = {"api-keys": _API_KEYS, "redis-password": SECRETS["REDIS_PASSWORD"]}
    stack = Stack("kubernetes", [])
    for resource in resources:
        if "template" not in resource["spec"]:
            continue
        pod = resource["spec"]["template"]["spec"]
        container = _container(pod["containers"][0], sources)
        if resource["kind"] == "StatefulSet":
            stack.redis_command = container.arguments
            stack.redis_host = resource["spec"]["serviceName"]
        else:
            _mount_desks(pod, image)
            stack.containers.append(container)
    return stack


def _container(spec: dict[str, Any], sources: dict[str, dict[str, str]]) -> Container:
    env: dict[str, str] = {}
    for source in spec.get("envFrom", ()):
        env |= sources[source["configMapRef"]["name"]]
    arguments = [*spec.get("command", ()), *spec["args"]]
    for variable in spec["env"]:
        name, secret = variable["name"], variable["valueFrom"]["secretKeyRef"]
        env[name] = sources[secret["name"]][secret["key"]]
        arguments = [word.replace(f"$({name})", env[name]) for word in arguments]
    return Container(arguments, env)


def _mount_desks(pod: dict[str, Any], image: Image) -> None:
    mounts = {each["name"]: each["mountPath"] for each in pod["containers"][0]["volumeMounts"]}
    for volume in pod["volumes"]:
        if volume.get("configMap") == {"name": "rfq-desks"}:
            folder = Path(image.inside(mounts[volume["name"]]))
            folder.mkdir(parents=True)
            desks = image.context / "solver/rfq_solver/files/desks"
            shutil.copy(desks / "paper-2.toml", folder / "desk.toml")
