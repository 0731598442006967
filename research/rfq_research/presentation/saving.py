"""Writing results so that no file of the user's is lost, and none is left half written."""

import os
import secrets
import tempfile
from collections.abc import Mapping
from pathlib import Path

from rfq_solver.errors import InputError


def check_targets(targets: Mapping[str, Path], inputs: Mapping[str, Path], *, force: bool) -> None:
    """Both map a flag to its path. An input is never replaced, whatever `force` says."""
    taken = dict(inputs)
    for flag, path in targets.items():
        try:
            _check_target(flag, path, taken, force)
        # A loop of links is a RuntimeError before Python 3.13.
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"{flag}: {path} cannot be written ({reason})") from None
        taken[flag] = path


def _check_target(flag: str, path: Path, taken: Mapping[str, Path], force: bool) -> None:
    for other_flag, other in taken.items():
        if _same_file(path, other):
            raise InputError(f"{flag}: {path} is also {other_flag}. Choose another name")
    if path.exists() and not path.is_file():
        raise InputError(f"{flag}: {path} is not a file. Give a file's name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Choose another {flag}, or pass --force to replace it")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{flag}: {path} is read-only. Choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{flag}: the folder {path.parent} does not exist. Create it first")
    # Permissions can say yes where the file system says no, so try it.
    tempfile.TemporaryFile(dir=path.resolve().parent).close()


def save(texts: Mapping[Path, str], *, force: bool) -> None:
    """Every file is drafted in full before any takes its name."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in texts.items():
            drafts[path] = path.resolve().with_name(f".rfq-{secrets.token_hex(8)}.tmp")
            drafts[path].write_text(text, encoding="utf-8")
        for path, draft in drafts.items():
            if not force:
                # Claims the name, in case a file has appeared while the desk was being solved.
                path.touch(exist_ok=False)
            draft.chmod(path.stat().st_mode if path.exists() else draft.stat().st_mode)
            draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
