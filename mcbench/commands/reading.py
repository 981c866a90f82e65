"""The reader's options as flags, shared by the commands that read a file."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_FLAGS: dict[str, tuple[Any, str]] = {
    "layout": (str, "triplets or table."),
    "row": (str, "The triplets' column of row labels: a name, a position from 0, or 'A,B'."),
    "col": (str, "The triplets' column of column labels."),
    "value": (str, "The triplets' column of values."),
    "header": (bool, "Whether the first row holds names."),
    "index": (bool, "Whether a table's first column holds labels."),
    "ignore": (list[str], "A column to leave out of the matrix; repeat for more."),
    "skip": (int, "Lines to pass over at the top."),
    "delimiter": (str, "A character, '::', tab or space."),
    "decimal": (str, "'.' or ','."),
    "encoding": (str, "Such as cp1251."),
    "sheet": (str, "A workbook's sheet: a name, or a position from 0."),
    "table": (str, "One of several tables in the file, or a .mat file's variable."),
    "missing": (list[str], "A further marker of a gap, or COLUMN=MARKER; repeat for more."),
    "blanks": (str, "keep or drop empty rows that have no label."),
    "duplicates": (str, "mean, last or sum, for a cell that is given twice."),
    "columns": (
        list[str],
        "A table's columns to use, by a pattern such as 'LFQ*'; may be repeated.",
    ),
}


def _option(kind: Any, text: str) -> Any:
    metavar = "<str>" if kind == list[str] else None  # the flag takes one at a time
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading")


def with_reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `reader` parameter by a flag for each option of the reader."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from ..io.options import Options

        # A shell leaves ~ alone inside quotes, and on Windows.
        arguments |= {name: x.expanduser() for name, x in arguments.items() if isinstance(x, Path)}
        given = {name: value for name in _FLAGS if (value := arguments.pop(name)) is not None}
        command(**arguments, reader=Options(**given))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reader"]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, _option(kind, text)],
        )
        for name, (kind, text) in _FLAGS.items()
    ]
    wrapper.__dict__["__signature__"] = inspect.Signature([*own, *flags])
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
    return wrapper
