"""The example desks that ship with the package."""

from pathlib import Path

from rfq_solver.desk.desk import Desk
from rfq_solver.files.desk_file import load_desk

DESKS_FOLDER = Path(__file__).parent / "desks"


def packaged_desk(name: str) -> Desk:
    return load_desk(DESKS_FOLDER / f"{name}.toml")


def desk_from_argument(argument: str | Path) -> Desk:
    """A command's DESK: a file or, where there is no such file, the name of a packaged desk."""
    packaged = {path.stem for path in DESKS_FOLDER.glob("*.toml")}
    if str(argument) in packaged and not Path(argument).is_file():
        return packaged_desk(str(argument))
    return load_desk(argument)
