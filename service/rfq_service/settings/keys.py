"""API keys as the operator writes them: NAME:ROLE:SECRET, or NAME:ROLE@DESK+DESK:SECRET.

No message here quotes an entry: in a mistyped one, any part may be the secret.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from rfq_solver.errors import InputError
from rfq_solver.files.text import read_text

ROLES = ("quote", "read", "halt", "market", "admin")
# A route that takes any other role names admin beside it.
ADMIN_ROLES = frozenset({"quote", "read", "admin"})
MIN_SECRET_LENGTH = 16
_NAME = re.compile(r"[\w.@-]{1,64}")
_SECRET = re.compile(rf"[!-~]{{{MIN_SECRET_LENGTH},512}}")


class ForbiddenDeskError(InputError):
    """The key is limited to other desks."""


@dataclass(frozen=True, slots=True)
class DeskScope:
    """The desks that a key may see and act on. With no `names`, every desk."""

    names: frozenset[str] | None = None

    def __contains__(self, desk: object) -> bool:
        return self.names is None or desk in self.names

    def require(self, desk: str | None) -> None:
        """None passes: to a limited key, "every desk" means its own."""
        if self.names is not None and desk is not None and desk not in self.names:
            raise self.refusal()

    def refusal(self) -> ForbiddenDeskError:
        listed = ", ".join(map(repr, sorted(self.names or ())))
        return ForbiddenDeskError(f"The key is limited to these desks: {listed}.")


EVERY_DESK = DeskScope()


@dataclass(frozen=True, slots=True)
class ApiKey:
    """`name` stands for the key in logs and in the audit trail. The secret is not kept."""

    name: str
    roles: frozenset[str]
    digest: bytes = field(repr=False)
    desks: DeskScope = EVERY_DESK


def digest_of(secret: bytes) -> bytes:
    return hashlib.blake2s(secret).digest()


def parse_keys(sources: Mapping[str, str]) -> tuple[ApiKey, ...]:
    """The keys in each text of `sources`, which maps where a text came from to the text."""
    keys: dict[bytes, ApiKey] = {}
    for source, text in sources.items():
        entries = list(_entries(text))
        if not entries:
            raise InputError(f"{source}: holds no key. Write NAME:ROLE:SECRET, or unset it.")
        for number, entry in enumerate(entries, start=1):
            where = f"{source}, key {number}"
            key = _parse_key(entry, where)
            if key.digest in keys:
                raise InputError(f"{where}: an earlier key has the same secret. Give each its own.")
            keys[key.digest] = key
    return tuple(keys.values())


def read_key_file(path: Path) -> str:
    try:
        return read_text(path)
    except InputError as error:
        raise InputError(f"--api-keys-file {path}: {error}") from None


def _entries(text: str) -> Iterator[str]:
    for line in text.splitlines():
        if not line.lstrip().startswith("#"):
            yield from filter(None, (entry.strip() for entry in line.split(",")))


def _parse_key(entry: str, where: str) -> ApiKey:
    parts = [part.strip() for part in entry.split(":", 2)]
    if len(parts) != 3:
        raise InputError(f"{where}: write it as NAME:ROLE:SECRET.")
    name, grant, secret = parts
    role_list, limited, desk_list = grant.partition("@")
    desks = frozenset(unquote(desk.strip()) for desk in desk_list.split("+"))
    roles = frozenset(role_list.strip().lower().split("+"))
    if not _NAME.fullmatch(name):
        raise InputError(f"{where}: NAME must be 1 to 64 letters, digits or any of _ . @ -")
    if not roles.issubset(ROLES):
        raise InputError(f"{where}: ROLE must be {', '.join(ROLES)}, or several joined by +.")
    if limited and "" in desks:
        raise InputError(f"{where}: name desks after the @, as in quote@credit+rates.")
    if not _SECRET.fullmatch(secret):
        raise InputError(
            f"{where}: SECRET must be {MIN_SECRET_LENGTH} to 512 ASCII characters with no space "
            "or comma. `openssl rand -hex 24` makes one."
        )
    scope = DeskScope(desks) if limited else EVERY_DESK
    return ApiKey(
        name, ADMIN_ROLES if "admin" in roles else roles, digest_of(secret.encode()), scope
    )
