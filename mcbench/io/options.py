"""The reader's options. Each one overrides a guess."""

import codecs
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, check_choice, check_count
from ..matrix.assembly import DUPLICATES

Column = str | int  # a name, or a position from 0

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


@dataclass
class Options:
    layout: str | None = None
    row: Column | None = None
    col: Column | None = None
    value: Column | None = None
    header: bool | None = None
    index: bool | None = None
    ignore: Sequence[Column] = ()
    skip: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    missing: Any = ()  # markers, which become a list; "column=marker" is one column's
    blanks: str | None = None
    duplicates: str = "error"
    columns: Sequence[Column] = ()
    table: str | int | None = None
    takes_text: bool = False  # the caller uses a table's text too, and needs no names for its rows
    as_text: Sequence[Column] = ()  # columns in which a word, or a code such as 007, is a name

    @property
    def marker_texts(self) -> list[str]:
        return [
            part for one in self.missing for part in {str(one).strip(), str(one).split("=")[-1]}
        ]

    @property
    def names_triplets(self) -> bool:
        return {self.row, self.col, self.value} != {None}

    def __post_init__(self) -> None:
        check_choice("layout", self.layout, (None, "triplets", "table"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("blanks", self.blanks, (None, "keep", "drop"))
        check_choice("duplicates", self.duplicates, DUPLICATES)
        for name in ("header", "index"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True, False or None; use skip to pass over lines")
        if isinstance(self.missing, Mapping):
            lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in self.missing.items()}
            self.missing = [f"{column}={one}" for column, own in lists.items() for one in own]
        for name in ("ignore", "missing", "columns"):
            if isinstance(getattr(self, name), str | numbers.Real):
                setattr(self, name, [getattr(self, name)])
        if self.columns and (self.layout == "triplets" or self.names_triplets):
            raise InputError("columns picks a table's columns; for triplets, set value instead")
        if self.skip is not None:
            check_count("skip", self.skip, least=0)
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if not self.delimiter or set(self.delimiter) & set('"\r\n'):
                raise InputError(f"{self.delimiter!r} cannot be a delimiter")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"unknown encoding {self.encoding!r}; try utf-8 or cp1252"
                ) from None
