"""Follows the Dockerfile without Docker. A directory stands in for the image's file system.

This machine's Python stands in for the base image. An instruction that is not known here is an
error, so that the Dockerfile cannot outgrow the check unnoticed.
"""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template

ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]
_IMAGE_PATH = re.compile(r"(?<![\w./])/(?:build|etc|opt|tmp|var)/")
_STEP_SECONDS = 600


@dataclass
class Stage:
    """Paths in it are as the image has them."""

    env: dict[str, str] = field(default_factory=dict)
    workdir: str = "/"
    user: str = "0:0"
    entrypoint: list[str] = field(default_factory=list)
    cmd: list[str] = field(default_factory=list)
    healthcheck: list[str] = field(default_factory=list)


class Image:
    def __init__(self, context: Path, scratch: Path, python: Path) -> None:
        self.context, self.root = context, scratch / "root"
        self.stage = Stage()
        self._scratch = scratch
        self._stages: dict[str, Stage] = {}
        self._name = ""
        self._arguments: dict[str, str] = {}
        (scratch / "bin").mkdir()
        (scratch / "bin/python3").symlink_to(python)
        self._base_path = f"{scratch / 'bin'}:/usr/bin:/bin"

    def inside(self, text: str) -> str:
        """`text` with the image's absolute paths moved under the stand-in root."""
        return _IMAGE_PATH.sub(lambda found: f"{self.root}{found[0]}", text)

    def environment(self) -> dict[str, str]:
        env = {name: self.inside(value) for name, value in self.stage.env.items()}
        return env | {"PATH": Template(env.get("PATH", "$BASE")).substitute(BASE=self._base_path)}

    def build(self) -> None:
        for instruction, rest in _instructions((self.context / "Dockerfile").read_text()):
            step = getattr(self, f"_{instruction.lower()}", None)
            if step is None:
                raise SystemExit(f"Dockerfile: teach {__file__} the instruction {instruction}")
            step(rest)
        # What the last stage did not copy must not be needed.
        shutil.rmtree(self._scratch / "stages")

    def _words(self, text: str) -> list[str]:
        known = {"TARGETARCH": ARCHITECTURE, "PATH": "$BASE"} | self._arguments | self.stage.env
        return [Template(word).substitute(known) for word in shlex.split(text)]

    def _path(self, path: str) -> Path:
        return self.root / (Path(self.stage.workdir) / path).relative_to("/")

    def _from(self, rest: str) -> None:
        if self.root.exists():
            self._stages[self._name] = self.stage
            (self._scratch / "stages").mkdir(exist_ok=True)
            self.root.rename(self._scratch / "stages" / self._name)
        base, *naming = self._words(rest)
        self._name, self._arguments = naming[-1] if naming else "last", {}
        if base in self._stages:
            self.stage = replace(self._stages[base], env=dict(self._stages[base].env))
            shutil.copytree(self._scratch / "stages" / base, self.root, symlinks=True)
        elif base.startswith("python:"):
            self.stage = Stage()
            (self.root / "tmp").mkdir(parents=True)
            (self.root / "tmp").chmod(0o1777)
        else:
            raise SystemExit(f"Dockerfile: {base} is neither a stage nor a Python image")

    def _arg(self, rest: str) -> None:
        self._arguments |= dict(word.split("=", 1) for word in self._words(rest))

    def _env(self, rest: str) -> None:
        self.stage.env |= dict(word.split("=", 1) for word in self._words(rest))

    def _workdir(self, rest: str) -> None:
        self.stage.workdir = rest
        self._path(".").mkdir(parents=True, exist_ok=True)

    def _copy(self, rest: str) -> None:
        words = self._words(rest)
        flags = dict(word[2:].split("=") for word in words if word.startswith("--"))
        *sources, destination = (word for word in words if not word.startswith("--"))
        for name in sources:
            target = self._path(destination)
            if destination.endswith("/"):
                target /= Path(name).name
            target.parent.mkdir(parents=True, exist_ok=True)
            if "from" in flags:
                (self._scratch / "stages" / flags["from"] / name.lstrip("/")).rename(target)
            else:
                self._copy_from_context(name, target)
            if "chown" in flags and os.geteuid() == 0:
                os.chown(target, *map(int, flags["chown"].split(":")))

    def _copy_from_context(self, name: str, target: Path) -> None:
        lines = (self.context / ".dockerignore").read_text().splitlines()
        if not any(Path(name).is_relative_to(line[1:]) for line in lines if line.startswith("!")):
            raise SystemExit(f"Dockerfile: .dockerignore keeps {name} out")
        source = self.context / name
        if source.is_dir():
            shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(source, target)

    def _run(self, rest: str) -> None:
        print(f"RUN {' '.join(rest.split())[:90]}", flush=True)
        # This machine's own variables stay, as pip may need them to find its index.
        env = os.environ | self.environment()
        command = ["sh", "-c", self.inside(rest)]
        subprocess.run(command, cwd=self._path("."), env=env, check=True, timeout=_STEP_SECONDS)

    def _user(self, rest: str) -> None:
        self.stage.user = rest

    def _expose(self, rest: str) -> None:
        if rest != self.stage.env["RFQ_PORT"]:
            raise SystemExit("Dockerfile: EXPOSE is not RFQ_PORT")

    def _healthcheck(self, rest: str) -> None:
        self.stage.healthcheck = json.loads(rest.partition("CMD")[2])

    def _entrypoint(self, rest: str) -> None:
        self.stage.entrypoint = json.loads(rest)

    def _cmd(self, rest: str) -> None:
        self.stage.cmd = json.loads(rest)


def _instructions(dockerfile: str) -> Iterator[tuple[str, str]]:
    lines = (line for line in dockerfile.splitlines() if not line.lstrip().startswith("#"))
    for line in "\n".join(lines).replace("\\\n", "").splitlines():
        if line.strip():
            instruction, _, rest = line.strip().partition(" ")
            yield instruction, rest.strip()
