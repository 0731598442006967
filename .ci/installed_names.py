"""Checks that the install beside this Python adds the four packages, and no other name."""

import subprocess
import sys
from importlib.metadata import files
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("rfq_quoter", "rfq_research", "rfq_service", "rfq_solver")
DEVELOPMENT_TOOLS = ("pytest", "mypy", "ruff", "playwright")


def main(checkout: Path) -> None:
    # Scripts are under "..". Metadata and an editable install's hook are named for the project.
    installed = {file.parts[0] for file in files("rfq-quoter")} - {"..", "__pycache__"}
    strays = {name for name in installed if name not in PACKAGES and "rfq_quoter" not in name}
    tracked = subprocess.check_output(["git", "-C", checkout, "ls-files"], text=True).splitlines()
    folders = {Path(name).parts[0] for name in tracked if "/" in name} - set(PACKAGES)
    names = (*filter(str.isidentifier, folders), *DEVELOPMENT_TOOLS)
    strays |= {name for name in names if find_spec(name)}
    missing = [name for name in PACKAGES if not find_spec(name)]
    if strays or missing:
        sys.exit(f"error: the install adds {sorted(strays)} and lacks {missing}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
