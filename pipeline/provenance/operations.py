"""What each operator and function of the formula language computes.

All accept complex arguments whose imaginary part is a tiny step, and carry the step through.
That is how `Expression.slope` differentiates a formula without a second definition of it.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Operation = Callable[..., Any]


def _on_real(test: Operation) -> Operation:
    return lambda *args: test(*map(np.real, args)) * 1.0


def _differenced(function: Operation) -> Operation:
    """Carry the step through a library function that takes real arguments only."""

    def apply(*args: Any) -> Any:
        real = [np.array(arg, float) for arg in np.broadcast_arrays(*map(np.real, args))]
        result = function(*real)
        for i, arg in enumerate(args):
            if np.iscomplexobj(arg):
                step = 1e-8 * np.maximum(np.abs(real[i]), 1e-2)
                change = function(*real[:i], real[i] + step, *real[i + 1 :]) - function(*real)
                result = result + 1j * np.imag(arg) * change / step
        return result

    return apply


def _gamma_quantile(probability: Any, shape: Any) -> Any:
    from scipy.special import gammaincinv

    return gammaincinv(shape, probability)


def _geodesic(lat1: Any, lon1: Any, lat2: Any, lon2: Any) -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84").inv(lon1, lat1, lon2, lat2)


def _square_root(x: Any) -> Any:
    if np.iscomplexobj(x):
        return np.where(np.real(x) == 0, complex(0, np.nan), np.sqrt(x))  # no slope at zero
    return np.sqrt(x)


OPERATIONS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "NEG": np.negative,
    "<": _on_real(operator.lt),
    "<=": _on_real(operator.le),
    ">": _on_real(operator.gt),
    ">=": _on_real(operator.ge),
    "=": _on_real(operator.eq),
    "<>": _on_real(operator.ne),
    "AND": _on_real(np.logical_and),
    "OR": _on_real(np.logical_or),
    "IF": lambda test, then, otherwise: np.where(np.real(test) != 0, then, otherwise),
    "LEAST": lambda *args: reduce(np.minimum, args),
    "GREATEST": lambda *args: reduce(np.maximum, args),
    "ABS": lambda x: np.maximum(x, -x),
    "MOD": lambda x, y: x - y * np.floor(np.real(x) / np.real(y)),
    "LN": np.log,
    "EXP": np.exp,
    "SQRT": _square_root,
    "POWER": np.power,
    "PI": lambda: np.pi,
    "GAMMA_QUANTILE": _differenced(_gamma_quantile),
    "AZIMUTH_DEG": _differenced(lambda *points: _geodesic(*points)[0]),
    "GEODESIC_KM": _differenced(lambda *points: _geodesic(*points)[2] / 1000),
}
