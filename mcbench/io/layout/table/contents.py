"""Reads each column of a table as numbers or as text."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....matrix.assembly import check_magnitudes
from ....matrix.frames.stray_words import is_meant_as_numbers
from ...formulas import unescaped
from ...grid import SAMPLE_ROWS, Grid
from ...markers import options_by_column
from ...options import Options
from ...tokens import NUMERIC, SIGN_GAP, SURE_GAPS, Kind, kind_of
from .. import cells
from ..row_labels import texts
from ..signs import Signs, common_signs

_SIGN_GAP = re.compile(SIGN_GAP)


class Contents:
    """The columns of a grid, as each is asked for. `decimal` is that of the numbers so far."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.decimal = grid, options.decimal or "."
        self._common, self._own = options_by_column(grid, options)
        self.signs: dict[int, Signs] = {}

    def _options(self, k: int) -> Options:
        return self._own.get(k, self._common)

    def holds_numbers(self, k: int, is_thorough: bool = False) -> bool:
        """Judge by the sample if that has no word, and otherwise by the whole column."""
        column = self.grid.columns[k]
        if not cells.is_text(column):
            kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
            return any(is_kind(column.type) for is_kind in kinds) or column.type in ("bool", "null")
        numbers, words = self._sorted(k, Counter(self.grid.sampled(k)))
        if numbers and not words and not is_thorough:
            return True
        found = pc.value_counts(pc.utf8_trim_whitespace(column))
        found = found.take(
            np.linspace(0, len(found) - 1, min(len(found), 5 * SAMPLE_ROWS), dtype=int)
        )
        spellings = (cell or "" for cell in found.field("values").to_pylist())
        counts = dict(zip(spellings, found.field("counts").to_pylist(), strict=True))
        numbers, words = self._sorted(k, counts)
        if not numbers and (signs := common_signs(words)):
            self.signs[k] = signs
            return True
        return is_meant_as_numbers(numbers, words)

    def has_words(self, k: int) -> bool:
        """Say whether any cell is a word that the option `missing` does not name."""
        if not cells.is_text(self.grid.columns[k]):
            return False
        markers = {text.lower() for text in self._options(k).marker_texts}
        spellings = set(texts(self.grid, k))
        return any(kind_of(cell) is Kind.TEXT and cell.lower() not in markers for cell in spellings)

    def _sorted(self, k: int, counts: Mapping[str, int]) -> tuple[dict[str, int], dict[str, int]]:
        """Return the spellings that are numbers, and those that are words."""
        markers = {text.lower() for text in self._options(k).marker_texts}
        numbers = {cell: n for cell, n in counts.items() if kind_of(cell) in NUMERIC}
        words = {
            cell: n
            for cell, n in counts.items()
            if kind_of(cell) is Kind.TEXT
            and cell.lower() not in markers
            and not (numbers and _SIGN_GAP.fullmatch(cell))
        }
        return numbers, words

    def numbers(self, columns: Iterable[int]) -> dict[int, np.ndarray]:
        """Return those of these columns that turn out to be numbers. Stray words are refused."""
        found: dict[int, np.ndarray] = {}
        for _, group in groupby(sorted(columns, key=self._group), self._group):
            together = list(group)
            while together:
                try:
                    found |= dict(zip(together, self._parsed(together), strict=True))
                    break
                except cells.NotNumberError as error:
                    places = np.unique(error.positions // len(self.grid.columns[0]))
                    worded = [together[place] for place in places]
                    text = [k for k in worded if not self.holds_numbers(k, is_thorough=True)]
                    if not text:
                        raise InputError(error.advice(self._remedy(worded))) from None
                    together = [k for k in together if k not in text]
        return found

    def _group(self, k: int) -> int:
        """Text is parsed as one, so that it has one decimal mark."""
        return -1 if self.grid.columns[k].type == pa.string() and k not in self._own else k

    def _parsed(self, columns: list[int]) -> np.ndarray:
        grid, height = self.grid, len(self.grid.columns[0])

        def namer(k: int) -> str:
            return grid.namer(columns[k // height])(k % height)

        options = self._options(columns[0])
        if self.decimal == ",":
            options = replace(options, decimal=",")
        joined = grid.columns[columns[0]]
        if self._group(columns[0]) < 0 or columns[0] in self.signs:
            joined = pa.chunked_array([part for k in columns for part in self._bare(k).chunks])
        values, decimal = cells.numbers(joined, options, grid.delimiter, namer)
        self.decimal = "," if decimal == "," else self.decimal
        check_magnitudes(values, namer)
        return values.reshape(len(columns), height)

    def _bare(self, k: int) -> Any:
        column = self.grid.columns[k]
        for sign in filter(None, self.signs.get(k, ())):
            column = pc.replace_substring(column, sign, "")
        return column

    def _remedy(self, columns: list[int]) -> str:
        titles = [self.grid.title(k) for k in columns]
        listed = " and ".join(titles) if len(titles) <= 8 else f"{len(titles)} such columns"
        other = "columns to a pattern that matches only the columns to fill"
        remedy = f"ignore to {listed} if not numeric, or set {other}"
        if not self._common.takes_text:
            return remedy
        name = self.grid.names[columns[0]] if self.grid.names else columns[0]
        return f"{remedy}. If it is a category, add --kind {shlex.quote(f'{name}=category')}"

    def numbers_if_plain(self, k: int) -> np.ndarray | None:
        """Return a column that is not to be filled as numbers, if nothing speaks against that."""
        decimal = self.decimal
        try:
            return self.numbers([k]).get(k) if self.holds_numbers(k) else None
        except InputError:
            return None
        finally:
            self.decimal = decimal

    def text(self, k: int, gap_words: set[str]) -> tuple[np.ndarray, list[Any]]:
        """Return each cell's position among the names, or NaN, and the names.

        gap_words: how the file spells gaps among its numbers.
        """
        column = self.grid.columns[k]
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if not cells.is_text(column):
            return _objects(column, texts(self.grid, k))
        encoded = pc.dictionary_encode(pc.utf8_trim_whitespace(column).fill_null(""))
        encoded = encoded.combine_chunks()
        spellings, codes = encoded.dictionary.to_pylist(), cells.to_numpy(encoded.indices, np.int32)
        gaps = {"", *(text.lower() for text in self._options(k).marker_texts)}
        if not pa.types.is_dictionary(self.grid.columns[k].type):
            gaps |= gap_words | {*SURE_GAPS}
            if _is_na_a_code(spellings, codes, "na" in gap_words):
                gaps -= {"na"} - {text.lower() for text in self._options(k).marker_texts}
        is_name = np.array([cell.lower() not in gaps for cell in spellings])
        places = np.where(is_name, is_name.cumsum() - 1, np.nan)
        names = [cell for cell, is_kept in zip(spellings, is_name, strict=True) if is_kept]
        names = [*map(unescaped, names)] if self.grid.delimiter else names
        return places[codes], names


def _is_na_a_code(spellings: list[str], codes: np.ndarray, marks_gaps: bool) -> bool:
    """Among codes of two capitals, NA is Namibia or North America.

    If it also marks the gaps among the file's numbers, it must be as common as the other codes.
    """
    others = [k for k, cell in enumerate(spellings) if cell not in ("", "NA")]
    if "NA" not in spellings or len(others) < 2:
        return False
    if not all(re.fullmatch("[A-Z]{2}", spellings[k]) for k in others):
        return False
    counts = np.bincount(codes)
    return not marks_gaps or "" in spellings or counts[spellings.index("NA")] in counts[others]


def _objects(column: Any, spelled: list[str]) -> tuple[np.ndarray, list[Any]]:
    """Tell dates and other objects apart by their text, as lists have no hash."""
    items = column.to_pandas().tolist() if "pandas" in str(column.type) else column.to_pylist()
    found = {text: item for text, item in zip(spelled, items, strict=True) if text}
    places = {text: float(place) for place, text in enumerate(found)}
    return np.array([places.get(text, np.nan) for text in spelled]), [*found.values()]
