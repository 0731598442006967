"""A released data directory, packed away and brought back."""

import re
import tarfile
import time
from pathlib import Path

RELEASES = Path(__file__).parent.parent / "data" / "released"
# The append-only file holds each expiry as an argument, in milliseconds since the epoch.
_EXPIRY = re.compile(rb"(\r\n(?:PXAT|PEXPIREAT\r\n\$\d+\r\n[^\r]+)\r\n\$13\r\n)(\d{13})(?=\r\n)")


def pack(data_dir, release):
    def without_logs(member):
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return None if member.name.endswith(".log") else member

    with tarfile.open(release / "data.tar.gz", "x:gz") as archive:
        archive.add(data_dir, ".", filter=without_logs)


def unpack(release, data_dir, captured_at):
    """Jobs expire after a week. So each expiry moves on by the age of the capture, as if the
    service had stopped just now. No other byte changes."""
    with tarfile.open(release / "data.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = data_dir / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    age_ms = round(1000 * (time.time() - captured_at))
    for path in data_dir.rglob("*.incr.aof"):
        moved = _EXPIRY.sub(lambda at: b"%b%d" % (at[1], int(at[2]) + age_ms), path.read_bytes())
        path.write_bytes(moved)
