"""A digest of what a Python callable computes, as far as that can be read from it."""

from __future__ import annotations

import dis
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator

import numpy as np


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _code_text(function: types.FunctionType) -> str:
    """The source, which outlives a new Python. A lambda shares its line with other code, so it goes by its bytecode."""
    try:
        if function.__name__ != "<lambda>":
            return " ".join(inspect.getsource(function.__code__).split())
    except (OSError, TypeError):
        pass
    parts = [
        (c.co_code, c.co_names, [k for k in c.co_consts if not isinstance(k, (types.CodeType, frozenset))])
        for c in _code_objects(function.__code__)
    ]
    return repr(parts)


def _captured(function: types.FunctionType) -> list[object]:
    """The outside values that it reads, except those that it assigns, such as a count of calls."""
    steps = [step for code in _code_objects(function.__code__) for step in dis.get_instructions(code)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    found = {step.argval: function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # not bound yet
            continue
    home = function.__module__
    own_module = [v for v in found.values() if not isinstance(v, types.FunctionType) or v.__module__ == home]
    return [found[name] for name in sorted(found) if name not in assigned and any(found[name] is v for v in own_module)]


def _describe(item: object, seen: set[int]) -> Iterator[str]:
    if isinstance(item, (int, float, complex, str, bytes, np.number)):
        yield repr(item.item() if isinstance(item, np.number) else item)
    elif isinstance(item, np.ndarray) and item.dtype != object:
        yield item.tobytes().hex()
    elif id(item) not in seen and (callable(item) or isinstance(item, tuple)) and not isinstance(item, type):
        seen.add(id(item))
        for part in _parts(item):
            yield from _describe(part, seen)


def _parts(item: object) -> list[object]:
    if isinstance(item, tuple):
        return list(item)
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *sorted(item.keywords.items())]
    if isinstance(item, types.FunctionType):
        return [_code_text(item), item.__defaults__, *sorted((item.__kwdefaults__ or {}).items()), *_captured(item)]
    code, owner = (item.__func__, item.__self__) if isinstance(item, types.MethodType) else (type(item).__call__, item)
    if not isinstance(code, types.FunctionType):
        return [getattr(item, "__name__", type(item).__name__)]
    return [code, *sorted(getattr(owner, "__dict__", {}).items())]


def fingerprint(function: object) -> str:
    """Of its code, and the numbers, strings, arrays and sibling functions it uses. Not of lists, dicts or files."""
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()
