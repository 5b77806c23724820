"""Open whatever the user passed as data."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

import numpy as np
import pandas as pd

from bayes_crm.data import limits, names
from bayes_crm.data.files import delimited, header, sheets, workbook
from bayes_crm.data.files.decoding import decode
from bayes_crm.data.table import Table, name_columns
from bayes_crm.errors import DataError, suggest

# A mapping may hold whatever pandas takes as names and as columns.
Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame | Mapping[Any, Any]

_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF-": "a PDF document",
    b"PAR1\x15": "in Parquet format",
}
_PIECE_BYTES = 2**22


def open_table(
    source: Source, choices: names.Choices, sheet: str | None, encoding: str | None
) -> Table:
    """Return the unchecked table in a path, an open file, a frame or a dict of columns."""
    if isinstance(source, pd.DataFrame | Mapping):
        _refuse_sheet(sheet)
        return _from_frame(source if isinstance(source, pd.DataFrame) else _frame(source), choices)

    content = _content(source)
    if isinstance(content, bytes):
        if content.startswith(sheets.SIGNATURES):
            return workbook.parse(content, sheet, choices)
        for signature, kind in _OTHER_FORMATS.items():
            if content.startswith(signature):
                raise DataError(f"The file is {kind}. Save the table as plain CSV or xlsx.")
        content = decode(content, encoding)
    _refuse_sheet(sheet)
    return delimited.parse(content, choices)


def _refuse_sheet(sheet: str | None) -> None:
    if sheet is not None:
        raise DataError(f"sheet={sheet!r} is given, but the data are not a workbook. Leave it out.")


def _frame(columns: Mapping[object, object]) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(columns))
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(
            f"The dict is not a table ({error}). Give each column a list, all of one length."
        ) from None


def _from_frame(frame: pd.DataFrame, choices: names.Choices) -> Table:
    limits.check_shape(*frame.shape)
    if frame.columns.nlevels > 1:
        raise DataError(
            "The DataFrame has several levels of column names. Give each column one name."
        )
    found = list(frame.items())
    # After set_index or groupby, a standard column lives in the index.
    for level, name in enumerate(frame.index.names):
        if (
            isinstance(name, str)
            and names.is_wanted(name, choices)
            and all(names.key(name) != names.key(str(label)) for label, _ in found)
        ):
            found.append((name, frame.index.get_level_values(level)))
    arrays = (c.to_numpy() if isinstance(c.dtype, np.dtype) else c.array for _, c in found)
    labels = header.number_channels([label for label, _ in found], choices)
    return Table(name_columns(labels, arrays), len(frame))


def _content(source: str | os.PathLike[str] | IO[str] | IO[bytes]) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        return _from_path(os.fsdecode(source))
    if not callable(getattr(source, "read", None)):
        raise DataError(
            "The data must be a path, an open file, a pandas DataFrame or a dict of columns, "
            f"not {type(source).__name__}. For example: {{'time': [12, 40], 'event': [1, 0]}}."
        )
    try:
        return _read_to_end(source)
    except UnicodeError:
        raise DataError(
            "The open file cannot be decoded. Pass its path, or open it in binary mode ('rb')."
        ) from None
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"The open file cannot be read ({error}). Pass its path.") from None


def _from_path(name: str) -> bytes | str:
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise DataError("Data are never fetched from a URL. Download the file and pass its path.")
    if "\n" in name or "\0" in name:
        raise DataError("A string is taken as a path. Wrap the text of a table in io.StringIO.")
    path = Path(os.path.expanduser(name))
    try:
        with path.open("rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            return _read_to_end(file)
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}. {_suggest_file(path)}") from None
    except OSError as error:
        raise DataError(f"The file {name!r} cannot be read: {error.strerror}.") from None


def _suggest_file(path: Path) -> str:
    try:
        hint = suggest(path.name, os.listdir(path.parent))
    except OSError:
        return "Its folder cannot be found either."
    return hint if hint.startswith("Did") else "Check the name and the working directory."


def _read_to_end(file: IO[str] | IO[bytes]) -> bytes | str:
    """Read to the end in pieces, since a pipe does not tell its size."""
    pieces: list[str | bytes] = []
    size = 0
    while piece := file.read(_PIECE_BYTES):
        size += len(piece)
        limits.check_bytes(size)
        pieces.append(piece)
    if pieces and isinstance(pieces[0], str):
        return "".join(cast(list[str], pieces))
    return b"".join(cast(list[bytes], pieces))
