"""The price covariance Σ of a desk, from whichever of its three forms the desk gives."""

import math
from typing import NoReturn

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.desk.limits import MAX_FACTORS
from rfq_solver.desk.schema import DeskFields, FactorModel
from rfq_solver.errors import DeskError, Problem

# Allows for entries printed to six digits, relative to a unit diagonal.
ROUNDING = 2e-6


def price_covariance(desk: DeskFields) -> Floats:
    """Σ in squared price units a day. The desk must have passed `check_covariance`."""
    risk = desk.risk
    if risk.factor_model is not None:
        loadings = whitened_loadings(risk.factor_model)
        matrix = loadings @ loadings.T + _residual(risk.factor_model)
    elif risk.covariance is not None:
        matrix = risk.covariance.values
    else:
        volatilities = np.array([asset.volatility for asset in desk.assets], dtype=float)
        correlation = np.eye(1) if risk.correlation is None else risk.correlation.values
        matrix = correlation * np.outer(volatilities, volatilities)
    symmetric: Floats = (matrix + matrix.T) / 2
    return symmetric


def whitened_loadings(model: FactorModel) -> Floats:
    """L such that L·L' = β·V·β'."""
    variances, axes = np.linalg.eigh(np.atleast_2d(model.covariance.values))
    loadings = model.loadings.values
    roots: Floats = axes * np.sqrt(np.maximum(variances, 0))
    return loadings.reshape(len(loadings), -1) @ roots


def _residual(model: FactorModel) -> Floats:
    if model.residual is None:
        return np.zeros((len(model.loadings.values),) * 2)
    values = model.residual.values
    return np.diag(values) if values.ndim == 1 else values


def check_covariance(desk: DeskFields) -> None:
    risk = desk.risk
    ids = [asset.id for asset in desk.assets]
    given = [key for key in ("correlation", "covariance", "factor_model") if getattr(risk, key)]
    if len(given) > 1:
        _refuse(f"risk.{given[1]}", f"risk.{given[0]} is given too; keep one of them")
    if not given and len(ids) > 1:
        _refuse(
            "risk.correlation", "is required with several assets (or covariance, or factor_model)"
        )
    if risk.factor_model is not None:
        _check_factor_model(risk.factor_model, ids, risk.factors)
    elif risk.covariance is not None:
        _check_symmetric_psd(risk.covariance.values, ids, "risk.covariance")
    elif risk.correlation is not None:
        _check_correlation(risk.correlation.values, ids)
    if risk.factors is not None and risk.factors > len(ids):
        _refuse("risk.factors", f"is {risk.factors}, more than the {len(ids)} assets")
    _check_volatilities(desk, given[0] if given else "correlation")


def _check_volatilities(desk: DeskFields, form: str) -> None:
    implied = None if form == "correlation" else np.sqrt(np.diag(price_covariance(desk)))
    for index, asset in enumerate(desk.assets):
        field = f"assets[{index}].volatility"
        if asset.volatility is None:
            if implied is None:
                _refuse(field, "is required, unless risk.covariance or risk.factor_model is given")
        elif implied is not None and not math.isclose(
            asset.volatility, implied[index], rel_tol=0.01, abs_tol=1e-12
        ):
            _refuse(
                field,
                f"is {asset.volatility:g}, but risk.{form} gives {asset.id!r} a volatility of "
                f"{implied[index]:.6g}; make them agree or leave this one out",
            )


def _check_correlation(matrix: Floats, ids: list[str]) -> None:
    field = "risk.correlation"
    _check_square(matrix, ids, field)
    worst = int(np.argmax(np.abs(np.diag(matrix) - 1)))
    if abs(matrix[worst, worst] - 1) > ROUNDING:
        _refuse(
            field, f"the diagonal must be 1, but is {matrix[worst, worst]:g} for {ids[worst]!r}"
        )
    _check_symmetric_psd(matrix, ids, field)


def _check_factor_model(model: FactorModel, ids: list[str], factors: int | None) -> None:
    field = "risk.factor_model"
    loadings = model.loadings.values
    if len(loadings) != len(ids):
        _refuse(
            f"{field}.loadings", f"needs a row for each of {len(ids)} assets, not {len(loadings)}"
        )
    count = loadings.size // len(ids)
    if count > MAX_FACTORS:
        _refuse(
            f"{field}.loadings",
            f"has {count} factors and the most is {MAX_FACTORS}; move the rest into the residual",
        )
    if factors not in (None, count):
        _refuse("risk.factors", f"is {factors}, but the factor model has {count}; leave it out")
    names = [f"factor {number}" for number in range(count)]
    _check_symmetric_psd(np.atleast_2d(model.covariance.values), names, f"{field}.covariance")
    _check_symmetric_psd(_residual(model), ids, f"{field}.residual")


def _check_square(matrix: Floats, names: list[str], field: str) -> None:
    if matrix.shape != (len(names), len(names)):
        shape = " × ".join(map(str, matrix.shape))
        _refuse(field, f"must be a {len(names)} × {len(names)} matrix, but is {shape}")


def _check_symmetric_psd(matrix: Floats, names: list[str], field: str) -> None:
    _check_square(matrix, names, field)
    diagonal = np.diag(matrix)
    if diagonal.min() < 0:
        name = names[int(np.argmin(diagonal))]
        _refuse(field, f"is not positive semi-definite: the variance of {name!r} is negative")
    deviations = np.sqrt(np.maximum(diagonal, 1e-100))
    unit = matrix / np.outer(deviations, deviations)

    def worst_pair(badness: Floats) -> tuple[int, int, str]:
        row, column = divmod(int(np.argmax(badness)), len(names))
        return row, column, f"({names[row]!r}, {names[column]!r}) is {matrix[row, column]:g}"

    row, column, entry = worst_pair(np.abs(unit - unit.T))
    if abs(unit[row, column] - unit[column, row]) > ROUNDING:
        _refuse(field, f"is not symmetric: {entry} but its mirror is {matrix[column, row]:g}")
    row, column, entry = worst_pair(np.abs(unit))
    if abs(unit[row, column]) > 1 + ROUNDING:
        _refuse(field, f"is not positive semi-definite: {entry}, a correlation beyond ±1")
    try:
        np.linalg.cholesky(unit + ROUNDING * math.sqrt(len(unit)) * np.eye(len(unit)))
    except np.linalg.LinAlgError:
        _refuse(
            field,
            "is not positive semi-definite: some portfolio would have negative variance (the "
            f"smallest eigenvalue of the correlations is {np.linalg.eigvalsh(unit)[0]:.3g}); "
            "estimate all entries on the same days, or give more digits",
        )


def _refuse(field: str, message: str) -> NoReturn:
    raise DeskError([Problem(field, message)])
