"""Finished simulator calls in a SQLite file. The format is described in docs/simulators.md."""

from __future__ import annotations

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from rbdo_model.errors import ModelError

APPLICATION_ID, FORMAT_VERSION = 0x5242444F, 2  # "RBDO"
_WITHOUT_CRASHES = 1  # a file keeps this version until a crash is written to it

Key = tuple[str, bytes]  # "value" or "gradient", and the inputs as little-endian doubles


class Store:
    def __init__(self, path: str | os.PathLike[str], identity: Mapping[str, str]) -> None:
        self.path, self.version = Path(path).resolve(), identity["version"]
        with self._transaction() as db:
            marks = tuple(db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
            if marks == (0, 0) and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._create(db, identity)
            elif marks[0] != APPLICATION_ID:
                raise ModelError(f"{str(path)!r} is another program's database. Give store= a new file.")
            elif marks[1] > FORMAT_VERSION:
                raise ModelError(f"{str(path)!r} has the newer format {marks[1]}. Upgrade rbdo-model.")
            stored = dict(db.execute("SELECT key, value FROM identity"))
        if stored != identity:
            raise ModelError(
                f"{str(path)!r} holds the calls of a different function. Give store= a new file. If the function "
                f"still computes the same, keep the calls with version={stored.get('version')!r} and "
                f"outputs={stored.get('outputs')}."
            )

    @staticmethod
    def _create(db: sqlite3.Connection, identity: Mapping[str, str]) -> None:
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {_WITHOUT_CRASHES}")
        db.execute("CREATE TABLE identity (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
        db.execute("CREATE TABLE calls (kind TEXT, inputs BLOB, outputs BLOB NOT NULL, PRIMARY KEY (kind, inputs))")
        db.executemany("INSERT INTO identity VALUES (?, ?)", identity.items())

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as db:
                db.execute("BEGIN IMMEDIATE")
                yield db
                db.execute("COMMIT")
        except sqlite3.Error as error:
            raise ModelError(
                f"Cannot use {str(self.path)!r} as a store: {error}. Give a new file in a writable folder."
            ) from error

    def read(self) -> dict[Key, np.ndarray]:
        with self._transaction() as db:
            rows = db.execute("SELECT kind, inputs, outputs FROM calls ORDER BY rowid")
            return {(kind, inputs): np.frombuffer(outputs, "<f8") for kind, inputs, outputs in rows}

    def write(self, calls: Mapping[Key, np.ndarray]) -> None:
        with self._transaction() as db:
            rows = [(*key, outputs.astype("<f8").tobytes()) for key, outputs in calls.items()]
            db.executemany("INSERT OR IGNORE INTO calls VALUES (?, ?, ?)", rows)

    def read_crashes(self) -> dict[Key, str]:
        with self._transaction() as db:
            if db.execute("PRAGMA user_version").fetchone()[0] == _WITHOUT_CRASHES:
                return {}
            rows = db.execute("SELECT kind, inputs, message FROM crashes ORDER BY rowid")
            return {(kind, inputs): message for kind, inputs, message in rows}

    def write_crashes(self, crashes: Mapping[Key, str]) -> None:
        with self._transaction() as db:
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            columns = "kind TEXT, inputs BLOB, message TEXT NOT NULL, PRIMARY KEY (kind, inputs)"
            db.execute(f"CREATE TABLE IF NOT EXISTS crashes ({columns})")
            db.executemany("INSERT OR IGNORE INTO crashes VALUES (?, ?, ?)", [(*k, m) for k, m in crashes.items()])
