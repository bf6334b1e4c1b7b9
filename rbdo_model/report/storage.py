"""Results as versioned JSON. The format is described in docs/results.md."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import os
import secrets
import shutil
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rbdo_model.aliases import Json
from rbdo_model.errors import ModelError
from rbdo_model.reliability.estimate import Shares, Table
from rbdo_model.report.result import Chosen, Result

FORMAT, FORMAT_VERSION = "rbdo-model result", 4


def encode(value: object) -> Json:
    if dataclasses.is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value) if field.compare}
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in (value.elements if isinstance(value, Shares) else value).items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [encode(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no inf or nan


def _decode(kind: Any, data: Json) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if data is None else _decode(arguments[0], data)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind, include_extras=True)
        return kind(**{key: _decode(hints[key], item) for key, item in data.items()})
    if kind is Shares:
        return Shares({key: float(item) for key, item in data.items()})
    if origin is Mapping:
        return Table({key: _decode(arguments[1], item) for key, item in data.items()})
    if origin is tuple:
        return tuple(_decode(arguments[0], item) for item in data)
    if kind == Chosen:
        return tuple(data) if isinstance(data, list) else data
    if kind is Any:
        return np.array(data, dtype=float) if isinstance(data, list) else float(data)
    if kind is not float and not isinstance(data, kind):
        raise TypeError(f"expected {kind.__name__}, found {data!r}")
    return kind(data)


def result_json(result: Result) -> str:
    return json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **encode(result)}, indent=2, allow_nan=False)


def _inherit_access(old: Path, new: Path) -> None:
    if old.is_file():
        if hasattr(os, "chown"):
            with contextlib.suppress(OSError):  # only a member of the group may give a file to it
                os.chown(new, -1, old.stat().st_gid)
        with contextlib.suppress(PermissionError):  # some file systems have no modes
            shutil.copymode(old, new)


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Either the whole new text is in the file afterwards, with the mode that it had, or the old file is untouched."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            _inherit_access(target, temporary)  # while it is empty, so that a private result is never open to others
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise ModelError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose a file in a writable folder."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or `rbdo solve --json` wrote, in this release or any earlier one.

    Args:
        path: The file.

    Example:
        >>> result.save("rod.json")
        >>> rb.load_result("rod.json") == result
        True
    """
    name = repr(str(path))
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise ModelError(f"{name} is truncated, or is not JSON ({error}). Save the result again.") from error
    if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
        raise ModelError(f"{name} is not a result of rbdo-model. Load a file that Result.save wrote.")
    version = data.pop("format_version", None)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ModelError(
            f"{name} has the newer format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade rbdo-model."
        )
    try:
        if version not in range(1, FORMAT_VERSION + 1):  # an earlier one only lacks fields, which have defaults
            raise ValueError(f"unknown format version {version!r}")
        return _decode(Result, data)
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise ModelError(f"{name} is damaged ({type(error).__name__}: {error}). Save the result again.") from error
