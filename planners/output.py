"""Output files, written so that a crash or a full disk leaves the earlier ones whole."""

import contextlib
import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from formats.errors import InputError

Files = Mapping[str, str | bytes]
"""What each file holds, by its path within a folder."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def make_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before time is spent on what is to go in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(folder, "cannot be the output folder: a file is in the way") from None
    except OSError as error:
        raise InputError(folder, f"cannot be written: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(folder, "cannot be written: Permission denied")


def write_files(folder: Path, files: Mapping[str, str | bytes | None]) -> None:
    """Put each text in place of the file of its name, in order, once all are on disk. None removes a file."""
    make_folder(folder)
    drafts = {
        name: (folder / name).with_name(f".{Path(name).name}.{os.getpid()}.part")
        for name, text in files.items()
        if text is not None
    }
    name = ""
    try:
        for name, text in files.items():
            if (folder / name).is_dir():
                raise InputError(folder / name, "cannot be written: a folder is in the way")
            if text is not None:
                make_folder(drafts[name].parent)
                _write_through(drafts[name], text)
        for name in files:
            if name in drafts:
                drafts[name].replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(folder / name, f"cannot be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                draft.unlink()


def csv_text(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in (head, *rows):
        writer.writerow(f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA_STARTS) else c for c in row)
    return out.getvalue()


def _write_through(path: Path, text: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(text if isinstance(text, bytes) else text.encode("utf-8", "replace"))
        file.flush()
        os.fsync(file.fileno())
