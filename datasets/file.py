"""A user's own file."""

from pathlib import Path
from typing import Literal

import mcbench


@mcbench.dataset("file")
def file(
    *,
    path: Path,
    test: Path | None = None,
    layout: Literal["triplets", "table"] | None = None,
    row: int | str | None = None,
    col: int | str | None = None,
    value: int | str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    ignore: tuple[int | str, ...] = (),
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: int | str | None = None,
    missing: tuple[float | str, ...] = (),
    blanks: Literal["keep", "drop"] | None = None,
    duplicates: Literal["error", "mean", "last", "sum"] = "error",
    columns: tuple[int | str, ...] = (),
    table: int | str | None = None,
) -> mcbench.Incomplete | tuple[mcbench.Incomplete, mcbench.Incomplete]:
    """Triplets or a table in any format that `mcbench.read` takes, with its options.

    `test` names a second file of held-out entries.
    """
    options = {name: given for name, given in locals().items() if name not in ("path", "test")}
    train = mcbench.read(path, **options)
    return train if test is None else (train, mcbench.read(test, **options))
