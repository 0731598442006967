"""An immutable matrix field, held as an array so that a thousand assets stay cheap."""

from typing import Any

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import core_schema

from rfq_solver.arrays import Floats
from rfq_solver.desk.fields import LARGEST, shown
from rfq_solver.desk.limits import MAX_ASSETS


class Matrix:
    def __init__(self, values: Floats) -> None:
        self.values = values
        values.setflags(write=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def __repr__(self) -> str:
        return f"Matrix({self.values!r})"

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            _read_matrix,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda matrix: matrix.values.tolist(), when_used="json"
            ),
        )

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        row = {"type": "array", "items": {"type": "number"}, "maxItems": MAX_ASSETS}
        return {"type": "array", "items": {"anyOf": [row, {"type": "number"}]}, "minItems": 1}


def _read_matrix(given: object) -> Matrix:
    if isinstance(given, Matrix):
        return given
    if isinstance(given, str):
        raise ValueError("only a desk file may name a CSV file; give the matrix itself, as rows")
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu" and given.ndim in (1, 2):
        values = given.astype(np.float64)
    elif isinstance(given, list | tuple) and given:
        values = _from_rows(given)
    else:
        raise ValueError(f"must be a list of rows of numbers, not {shown(given)}")
    bad = ~(np.abs(values) <= LARGEST)
    if bad.any():
        place = np.argwhere(bad)[0]
        raise ValueError(
            f"entry {place.tolist()} is {values[tuple(place)]}; it must be a finite number"
            f" of at most {LARGEST:g}"
        )
    return Matrix(values)


def _from_rows(given: list[Any] | tuple[Any, ...]) -> Floats:
    if len(given) > MAX_ASSETS:
        raise ValueError(f"has {len(given):,} rows; the most is {MAX_ASSETS:,}")
    flat = not isinstance(given[0], list | tuple)
    rows = [given] if flat else given
    if not 0 < len(rows[0]) <= MAX_ASSETS:
        raise ValueError(f"a row must have from 1 to {MAX_ASSETS:,} entries")
    values = np.empty((len(rows), len(rows[0])))
    for number, row in enumerate(rows):
        if not isinstance(row, list | tuple) or len(row) != len(rows[0]):
            raise ValueError(f"row [{number}] must be a list of {len(rows[0])} numbers, as [0] is")
        for kind in set(map(type, row)):
            if kind is bool or not issubclass(kind, int | float):
                wrong = next(cell for cell in row if type(cell) is kind)
                raise ValueError(f"row [{number}] holds {shown(wrong)}, which is not a number")
        try:
            values[number] = row
        except OverflowError:
            raise ValueError(f"row [{number}] holds a number above {LARGEST:g}") from None
    return values[0] if flat else values
