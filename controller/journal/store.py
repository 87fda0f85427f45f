"""Writing to the journal's file, and keeping it within its size.

All that a writer knows is read from the file, within the transaction that adds to it. So a write that failed
can simply be tried again, and several services can share one journal.
"""

import json
import sqlite3
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from controller.journal import layout
from controller.record import Cycle

PAGE_BYTES = 4096
LARGEST_SEGMENT_BYTES = 2_000_000


class Row(NamedTuple):
    cycle: Cycle
    mode_changed: bool


@dataclass(frozen=True)
class Run:
    """One service, from its start to its stop."""

    id: str
    advisory: bool


class Store:
    """Its calls block, and raise OSError, sqlite3.Error or NotAJournalError."""

    def __init__(self, path: Path, max_bytes: int, run: Run) -> None:
        self._path, self._max_bytes, self._run = path, max_bytes, run
        self._segment_bytes = min(max_bytes // 16, LARGEST_SEGMENT_BYTES)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._database = sqlite3.connect(path, timeout=2.0, isolation_level=None)
        try:
            self._prepare()
            self._file = path.stat().st_ino
        except BaseException:
            self.close()
            raise

    @property
    def moved(self) -> bool:
        """Whether the file has been deleted or replaced, so that writing on would record to nowhere."""
        return not self._path.exists() or self._path.stat().st_ino != self._file

    def append(self, rows: Sequence[Row]) -> bool:
        """Add all of the rows or none. Return whether it is time for a new checkpoint."""
        self._limit_write_ahead_log()
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            due = [self._insert(row) for row in rows][-1]
            self._prune()
        return due

    def close(self) -> None:
        self._database.close()

    def _prepare(self) -> None:
        database = self._database
        if layout.is_blank(database):  # checked before any setting can alter a file that is not ours
            database.execute(f"PRAGMA page_size = {PAGE_BYTES}")
            database.execute("PRAGMA auto_vacuum = FULL")
        # With a write-ahead log, a kill loses nothing committed, and a power cut only the last moments.
        database.execute("PRAGMA journal_mode = WAL")
        log_bytes = min(self._max_bytes // 20, 4_000_000)
        for setting in (
            "synchronous = NORMAL",
            "foreign_keys = ON",
            "secure_delete = OFF",
            f"wal_autocheckpoint = {log_bytes // PAGE_BYTES}",
            f"journal_size_limit = {log_bytes}",
        ):
            database.execute(f"PRAGMA {setting}")
        with database:
            database.execute("BEGIN IMMEDIATE")
            if layout.is_blank(database):
                for statement in layout.TABLES:
                    database.execute(statement)
                database.execute(f"PRAGMA application_id = {layout.APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {layout.FORMAT}")

    def _insert(self, row: Row) -> bool:
        cycle = row.cycle
        if cycle.state is not None:
            segment, first = self._start_segment(cycle), cycle.number
        else:
            segment, first, last = self._open_segment()
            if last != cycle.number - 1:
                return True  # after a gap, cycles mean nothing until the next checkpoint
        reading = layout.StoredReading.of(cycle.reading).model_dump_json(exclude_defaults=True)
        decision = layout.StoredDecision.of(cycle.decision).model_dump_json(exclude_defaults=True)
        at = layout.stamp(cycle.at)
        flags = row.mode_changed, cycle.linked, cycle.decided, cycle.written
        self._database.execute(
            "INSERT INTO cycles VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (segment, cycle.number, at, *flags, round(cycle.cycle_s, 6), reading, decision),
        )
        return (cycle.number - first + 1) * (len(reading) + len(decision)) >= self._segment_bytes

    def _start_segment(self, cycle: Cycle) -> int | None:
        settings = cycle.plant.model_dump_json(exclude_none=True)
        checkpoint = zlib.compress(json.dumps(cycle.state).encode())
        return self._database.execute(
            "INSERT INTO segments VALUES (NULL, ?, ?, ?, ?, ?)",
            (self._run.id, version("orepilot"), self._run.advisory, settings, checkpoint),
        ).lastrowid

    def _open_segment(self) -> tuple[int | None, int, int | None]:
        """This run's latest segment, with its first and last cycle."""
        found: tuple[int | None, int, int | None] = self._database.execute(
            """SELECT id, (SELECT min(number) FROM cycles WHERE segment = id),
                (SELECT max(number) FROM cycles WHERE segment = id)
            FROM (SELECT max(id) AS id FROM segments WHERE run = ?)""",
            (self._run.id,),
        ).fetchone()
        return found

    def _prune(self) -> None:
        """Drop the oldest segments. A fifth of the size is kept for the write-ahead log."""
        while self._used_bytes() > 0.8 * self._max_bytes:
            dropped = self._database.execute(
                """DELETE FROM segments
                WHERE id = (SELECT min(id) FROM segments) AND id < (SELECT max(id) FROM segments)"""
            )
            if not dropped.rowcount:
                return

    def _used_bytes(self) -> int:
        query = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
        return PAGE_BYTES * int(self._database.execute(query).fetchone()[0])

    def _limit_write_ahead_log(self) -> None:
        """The log cannot be emptied while another program holds a read open, and would grow without end."""
        if Path(f"{self._path.resolve()}-wal").stat().st_size > 0.15 * self._max_bytes:
            blocked, *_ = self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            if blocked:
                raise sqlite3.OperationalError("another program has held the journal open for too long")
