"""Fill curves. Every subclass of `FillCurve` in this package is a `curve` of the desk file."""

import importlib
import operator
import pkgutil
from functools import reduce
from typing import Annotated, Any

from pydantic import Field, GetPydanticSchema

from rfq_solver.desk.curves.base import FillCurve

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

_ANY_CURVE: Any = Annotated[
    reduce(operator.or_, FillCurve.__subclasses__()), Field(discriminator="curve")
]
Fill = Annotated[
    FillCurve, GetPydanticSchema(lambda _, handler: handler.generate_schema(_ANY_CURVE))
]
