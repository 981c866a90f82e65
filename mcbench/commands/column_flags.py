"""The flags of `impute` that name columns: --kind, --below and --group."""

from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from ..io.layout.loaded import Loaded
    from .file_table import FileTable


def kinds(flags: list[str] | None) -> dict[str, str] | str | None:
    """A kind without a column is that of all."""
    if flags and len(flags) == 1 and "=" not in flags[0]:
        return flags[0]
    return _pairs(flags or [], "--kind", "zip=category") or None


def named_as_text(kinds: dict[str, str] | str | None) -> list[str]:
    """Return the columns whose cells are names, whatever they spell."""
    given = kinds if isinstance(kinds, dict) else {}
    return [column for column, kind in given.items() if kind in ("category", "label")]


def limits(flags: list[str] | None) -> dict[str, float | bool] | bool | None:
    if flags == ["all"]:
        return True
    found: dict[str, float | bool] = {}
    for column, limit in _pairs(flags or [], "--below", "lead=0.5").items():
        try:
            found[column] = limit == "least" or float(limit)
        except ValueError:
            raise InputError(
                f"--below {column}={limit}: the limit must be a number, or 'least'"
            ) from None
    return found or None


def named_columns(loaded: "Loaded", kinds: Any, limits: Any) -> dict[int, str | None]:
    """Return the columns of a wide table that these options name, each with its kind or None."""
    named: dict[str, str | None] = dict.fromkeys(limits) if isinstance(limits, dict) else {}
    named |= kinds if isinstance(kinds, dict) else {}
    return {loaded.grid.find(name): kind for name, kind in named.items()} if loaded.grid else {}


def by_label(table: "FileTable", option: Any) -> Any:
    """Address an option's columns as the model does. A flag counts the columns of the file."""
    grid = table.loaded.grid
    if not isinstance(option, dict) or grid is None:
        return option
    return {table.label(grid.find(name)): value for name, value in option.items()}


def groups(table: "FileTable", column: str | None) -> Any:
    """Return the label of a modelled column, or else each row's text in that column of the file."""
    import numpy as np

    loaded = table.loaded
    if column is None:
        return None
    if loaded.grid is None or loaded.rows is None:
        raise InputError("--group names a column of a wide table, and this file has none")
    position = loaded.grid.find(column)
    if position in table.positions:
        return table.label(position)
    labels = np.full(loaded.entries.shape[0], None)
    cells = loaded.grid.columns[position].take(loaded.lines).to_pylist()
    labels[loaded.rows] = [
        (cell.strip() or None) if isinstance(cell, str) else cell for cell in cells
    ]
    return labels


def _pairs(flags: list[str], name: str, example: str) -> dict[str, str]:
    pairs = {}
    for flag in flags:
        column, _, value = flag.rpartition("=")
        if not column:
            raise InputError(f"{name} {flag}: name the column too, as in {name} {example}")
        pairs[column] = value
    return pairs
