"""Calling a function with a request's JSON, checked against the function's annotations."""

from __future__ import annotations

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from branchstan.base.errors import InputError

Result = TypeVar("Result")


def call(function: Callable[..., Result], given: Mapping[str, Any], *first: Any) -> Result:
    try:
        bound = inspect.signature(function).bind(*first, **given)
    except TypeError as error:
        raise InputError(f"The request does not fit: {error}.") from None
    hints = typing.get_type_hints(function)
    for name, value in given.items():
        if not _fits(value, hints[name]):
            raise InputError(f"The request's '{name}' is not of the right kind.")
    return function(*bound.args, **bound.kwargs)


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if origin is list:
        return isinstance(value, list) and all(_fits(item, parts[0]) for item in value)
    if origin is tuple:
        return (
            isinstance(value, list) and len(value) == len(parts) and all(map(_fits, value, parts))
        )
    if origin in (dict, Mapping):
        return isinstance(value, dict) and all(_fits(item, parts[1]) for item in value.values())
    if hint is float:
        return type(value) in (int, float) and abs(value) < 1e12 and math.isfinite(value)
    return hint is Any or type(value) is hint
