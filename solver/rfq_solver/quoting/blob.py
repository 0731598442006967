"""A model as bytes.

    "RFQM" | format, u32 | SHA-256 of the rest | index length, u64 | index, JSON | arrays

Numbers are little-endian. The index holds the desk without its matrices, the diagnostics and the
shape of each array; the arrays follow in its order, the desk's matrices last.
"""

import hashlib
import json
import math
import struct
from typing import Any, NamedTuple

import numpy as np

from rfq_solver.desk.desk import ALREADY_CHECKED, Desk
from rfq_solver.desk.matrix import Matrix
from rfq_solver.errors import ModelFormatError
from rfq_solver.grid.warm_start import Seed
from rfq_solver.kernels import layout
from rfq_solver.kernels.layout import Tables
from rfq_solver.quoting import format_1
from rfq_solver.quoting.diagnostics import Diagnostics

MAGIC = b"RFQM"
FORMAT = 2
_PREFIX = struct.Struct("<4sI32s")
_LENGTH = struct.Struct("<Q")
_FLOAT = np.dtype("<f8")
_RECORDS = {
    "header": layout.HEADER,
    "assets": layout.ASSET,
    "curves": layout.CURVE,
    "requests": layout.REQUEST,
}


class Contents(NamedTuple):
    desk: Desk
    tables: Tables
    diagnostics: Diagnostics
    seed: Seed


def pack(contents: Contents) -> bytes:
    arrays: dict[str, Any] = contents.tables._asdict()
    arrays.update(seed_to_factors=contents.seed.to_factors, seed_values=contents.seed.values)
    desk = contents.desk.model_dump(exclude_none=True)
    for path, table in (("risk", desk["risk"]), ("factor_model", desk["risk"].get("factor_model"))):
        for key in [key for key, value in (table or {}).items() if isinstance(value, Matrix)]:
            arrays[f"{path}.{key}"] = table.pop(key).values
    index = {
        "desk": desk,
        "diagnostics": contents.diagnostics.to_dict(),
        "level": contents.seed.level,
        "arrays": {name: array.shape for name, array in arrays.items()},
    }
    text = json.dumps(index, allow_nan=False).encode()
    parts = [_LENGTH.pack(len(text)), text]
    parts += [
        np.asarray(array, _RECORDS.get(name, _FLOAT)).tobytes() for name, array in arrays.items()
    ]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return b"".join([_PREFIX.pack(MAGIC, FORMAT, digest.digest()), *parts])


def unpack(data: bytes) -> Contents:
    if len(data) < _PREFIX.size or data[: len(MAGIC)] != MAGIC:
        raise ModelFormatError("this is not a model, or it is truncated")
    _, version, checksum = _PREFIX.unpack_from(data)
    if not 1 <= version <= FORMAT:
        raise ModelFormatError(
            f"the model has format {version} and this release reads 1 to {FORMAT}; upgrade"
        )
    body = memoryview(data)[_PREFIX.size :]
    if hashlib.sha256(body).digest() != checksum:
        raise ModelFormatError("the model is corrupt or truncated: its checksum does not match")
    try:
        return _read(body, format_1.RECORDS if version == 1 else _RECORDS)
    except (ValueError, KeyError, TypeError, struct.error) as error:
        raise ModelFormatError(f"the model is malformed: {error!r:.200}") from None


def _read(body: memoryview, records: dict[str, np.dtype[Any]]) -> Contents:
    (length,) = _LENGTH.unpack_from(body)
    offset = _LENGTH.size + length
    index = json.loads(bytes(body[_LENGTH.size : offset]))
    risk = index["desk"]["risk"]
    arrays = {}
    for name, shape in index["arrays"].items():
        stored = np.frombuffer(body, records.get(name, _FLOAT), math.prod(shape), offset).reshape(
            shape
        )
        offset += stored.nbytes
        # A copy is aligned and writable, like a solver's arrays: the same compiled code serves.
        path, _, key = name.partition(".")
        if key:
            (risk if path == "risk" else risk[path])[key] = Matrix(stored.copy())
        elif stored.dtype != _RECORDS.get(name, _FLOAT):
            arrays[name] = format_1.upgraded(stored, _RECORDS[name])
        else:
            arrays[name] = stored.copy()
    desk = Desk.model_validate(index["desk"], context=ALREADY_CHECKED)
    seed = Seed(index["level"], arrays.pop("seed_to_factors"), arrays.pop("seed_values"))
    tables = Tables(**arrays)
    _check_shapes(desk, tables)
    return Contents(desk, tables, Diagnostics.from_dict(index["diagnostics"]), seed)


def _check_shapes(desk: Desk, tables: Tables) -> None:
    """Kernels do not check their indices, so the arrays must fit one another."""
    assets, times, modes = len(desk.assets), len(tables.days_left), tables.stiffness.shape[-1]
    expected = {
        "header": (1,),
        "assets": (assets,),
        "curves": (assets, 2, 1 + len(desk.tiers)),
        "covariance": (assets, assets),
        "quadratic": (times, 3, 3),
        "values": (times, *tables.values.shape[-3:]),
        "modes": (assets, modes or assets),
        "stiffness": (times, modes),
        "curvature": (times, assets),
        "linear": (times, assets),
    }
    for name, shape in expected.items():
        if getattr(tables, name).shape != shape:
            raise ValueError(f"{name} has the shape {getattr(tables, name).shape}, not {shape}")
