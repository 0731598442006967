"""Damage to the embedded store's append-only file: a torn tail is cut off, and no more."""

import mmap
import os
import re
import shlex
import shutil
from datetime import UTC, datetime
from pathlib import Path

import structlog

from rfq_solver.errors import RfqQuoterError

FOLDER = "appendonlydir"
MANIFEST = "appendonly.aof.manifest"
_COMMAND = re.compile(rb"\*(\d{1,9})\r\n")
_ARGUMENT = re.compile(rb"\$(\d{1,12})\r\n")
_ANY_COMMAND = re.compile(rb"\*\d{1,9}\r\n\$\d{1,2}\r\n[A-Za-z]+\r\n")

log = structlog.get_logger()


def recover_torn_tail(directory: Path) -> None:
    """A power cut can leave zeros, or half a command, where the last writes should be."""
    path = _newest_file(directory / FOLDER)
    if path is None or not (size := path.stat().st_size):
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[-2:] == b"\r\n":
            return
        whole, damage = _scan(data)
        if _ANY_COMMAND.search(data, damage):
            return
    copy = directory / f"{path.name}.torn-{_now()}"
    last_written = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    try:
        shutil.copyfile(path, copy)
        os.truncate(path, whole)
    except OSError as error:
        raise RfqQuoterError(f"{path} has a torn tail, which cannot be cut off: {error}") from None
    log.error(
        "the store's last writes were torn and are lost: check the halts and the live models",
        bytes_lost=size - whole,
        last_written=last_written.isoformat(timespec="seconds"),
        copy=str(copy),
    )


def repair_advice(directory: Path) -> str:
    """Valkey's own repair tool is not shipped, and cannot read the files of its version 9."""
    folder, copy = directory / FOLDER, directory / f"{FOLDER}.damaged-{_now()}"
    advice = "Restore a backup, or set the data aside and start empty:"
    steps = [["mv", str(folder), str(copy)]]
    if path := _newest_file(folder):
        data = path.read_bytes()
        if (whole := _scan(data)[0]) < len(data):
            lost = f"{len(data) - whole:,} of {len(data):,} bytes"
            advice = f"To keep a copy, and drop all from the damage on ({lost} of {path.name}):"
            cut = ["dd", "if=/dev/null", f"of={path}", "bs=1", f"seek={whole}"]
            steps = [["cp", "-R", str(folder), str(copy)], cut]
    return (
        f"Its data is damaged. {advice}\n  {' && '.join(map(shlex.join, steps))}\n"
        "That may lose a halt, so start again with --start-halted."
    )


def _now() -> str:
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}"


def _newest_file(folder: Path) -> Path | None:
    try:
        manifest = (folder / MANIFEST).read_text(errors="replace")
    except FileNotFoundError:
        return None
    names = re.findall(r"^file ([\w.]+) .*\btype i\b", manifest, re.MULTILINE)
    return folder / names[-1] if names and (folder / names[-1]).is_file() else None


def _scan(data: mmap.mmap | bytes) -> tuple[int, int]:
    """Where the last whole command or transaction ends, and where reading stopped."""
    whole = at = 0
    in_transaction = False
    while command := _COMMAND.match(data, at):
        at, name = command.end(), b""
        for _ in range(int(command[1])):
            argument = _ARGUMENT.match(data, at)
            end = argument.end() + int(argument[1]) if argument else 0
            if argument is None or data[end : end + 2] != b"\r\n":
                return whole, at
            name = name or data[argument.end() : end].upper()
            at = end + 2
        in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
        if not in_transaction:
            whole = at
    return whole, at
