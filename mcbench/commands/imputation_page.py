"""The page of `mcbench impute --report`: one file, without scripts."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from ..atomic import write_text
from ..fitting.api.assessment import Assessment
from ..fitting.posterior.imputation import Imputation
from ..matrix.incomplete import Incomplete

_MAP_ROWS, _MAP_COLUMNS = 80, 120  # blocks, each of which is then several pixels wide
_MOST_TABLED, _MOST_LISTED = 300, 25  # columns, so that a page on ratings stays readable
_LEAST_CHECKED = 8  # cells of a column; the error of fewer is mostly chance
_USEFUL = 0.95  # of the mean's error; above it, the model explains under a tenth of the variance
_MOSTLY_GAPS = 0.8  # of a column, whose few values may then be unlike its gaps


class _Column(NamedTuple):
    name: str
    gaps: float  # a share
    checked: int
    error: float
    mean_error: float
    held: int
    kind: str

    def distrust(self, level: float, is_table: bool) -> str | None:
        """Return why its filled cells should not be relied on, if they should not."""
        if not self.gaps:
            return None
        if self.kind == "label":
            return "it is a label, and keeps its gaps"
        if self.gaps == 1:
            return "it has no value" + ", and was left empty" * is_table
        if self.checked < _LEAST_CHECKED:  # in sparse data that is the rule, and no news
            return "too few of its values could be checked" if is_table else None
        share = self.held / self.checked
        is_narrow = share < level - 0.05 and bdtr(self.held, self.checked, level) < 0.01
        if is_narrow and self.kind != "category":
            return f"its {100 * level:g}% intervals held only {share:.0%} of the hidden values"
        if self.error > _USEFUL * self.mean_error > 0:
            usual = "commonest category" if self.kind == "category" else "mean"
            ratio = self.error / self.mean_error
            return f"its error is {ratio:.0%} of that of filling with its {usual}"
        if is_table and self.gaps > _MOSTLY_GAPS:
            return f"{self.gaps:.0%} of it is missing, so the checked cells may not be typical"
        return None

    def cells(self) -> list[str]:
        start = [escape(self.name), self.kind, f"{self.gaps:.1%}", f"{self.checked:,}"]
        if not self.checked:
            return start + ["–"] * 4
        ratio = "–"
        if self.mean_error:
            share = self.error / self.mean_error
            bar = f'<span style="width:{min(share, 1):.0%}"></span>'
            ratio = f'{share:.0%}<span class="bar">{bar}</span>'
        if self.kind == "category":
            return [*start, f"{self.error:.0%} wrong", f"{self.mean_error:.0%} wrong", ratio, "–"]
        errors = f"{self.error:.4g}", f"{self.mean_error:.4g}"
        return [*start, *errors, ratio, f"{self.held / self.checked:.0%}"]


def _columns(x: Incomplete, kinds: list[str], found: Assessment, level: float) -> list[_Column]:
    m, n, cols = x.shape[0], len(kinds), found.cols  # features may have added columns
    gaps, checked = 1 - np.bincount(x.csr.indices, minlength=n) / m, np.bincount(cols, minlength=n)
    squares = (
        np.bincount(cols, e**2, n) / checked.clip(1) for e in (found.errors, found.mean_errors)
    )
    errors = (np.where(np.equal(kinds, "category"), one, np.sqrt(one)) for one in squares)
    held = np.bincount(cols[found.is_held[found.levels.index(level)]], minlength=n)
    names = (str(x.axes.cols.name(k)) for k in range(x.shape[1]))
    return list(map(_Column, names, gaps, checked, *errors, held, kinds))


def _table(head: Sequence[str], rows: Iterable[tuple[Sequence[str], bool]]) -> str:
    lines = ["<tr>" + "".join(f"<th>{cell}</th>" for cell in head) + "</tr>"]
    for cells, is_marked in rows:
        start = '<tr class="distrusted">' if is_marked else "<tr>"
        lines.append(start + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
    return "<table>" + "\n".join(lines) + "</table>"


def _gap_map(x: Incomplete) -> tuple[str, str]:
    """Return a picture of the table in blocks, shaded by their share of gaps, and its caption."""
    (m, n), height, width = x.shape, min(x.shape[0], _MAP_ROWS), min(x.shape[1], _MAP_COLUMNS)
    down, across = np.arange(m) * height // m, np.arange(n) * width // n
    seen = np.bincount(
        down[x.csr.row_numbers()] * width + across[x.csr.indices], None, height * width
    )
    gaps = 1 - seen.reshape(height, width) / np.outer(np.bincount(down), np.bincount(across))
    least = gaps.min() if gaps.min() < gaps.max() else 0.0
    shades = (gaps - least) / max(gaps.max() - least, 1e-12)
    blocks = "".join(
        f'<rect x="{k}" y="{i}" width="1" height="1" opacity="{shades[i, k]:.2f}"/>'
        for i, k in np.argwhere(shades > 0.005)
    )
    picture = (
        f'<svg viewBox="0 0 {width} {height}" preserveAspectRatio="none" role="img" '
        f'aria-label="A map of the gaps" shape-rendering="crispEdges">{blocks}</svg>'
    )
    rows, cols = ([escape(str(side.name(k))) for k in (0, side.size - 1)] for side in x.axes)
    return picture, (
        f"Rows run down from {rows[0]} to {rows[1]}, and columns across from {cols[0]} to "
        f"{cols[1]}. White is {least:.0%} missing, and the darkest orange is {gaps.max():.0%}."
    )


def _summary(x: Incomplete, columns: list[_Column], found: Assessment, level: float) -> str:
    m, n = x.shape
    text = f"The table has {m:,} rows and {n:,} columns, and {m * n - x.nnz:,} of its cells "
    text += f"({1 - x.nnz / m / n:.1%}) are missing."
    if not (known := [column for column in columns if column.mean_error]):
        return text
    ratio = np.median([column.error / column.mean_error for column in known])
    if not x.is_table:
        ratio = np.linalg.norm(found.errors) / np.linalg.norm(found.mean_errors)
    text += (
        f" On hidden cells, the error{' in a typical column' * x.is_table} was "
        f"<b>{ratio:.0%}</b> of that of filling with the column's mean"
    )
    held = found.is_held[found.levels.index(level), ~found.is_category]
    if not len(held):
        return text + "."
    return (
        text + f", and the {100 * level:g}% intervals held <b>{held.mean():.0%}</b> of the values."
    )


def write_page(
    path: Path, name: str, x: Incomplete, fit: Imputation, found: Assessment, level: float
) -> None:
    kinds = [fit.kind_name(j) for j in range(fit.axes.cols.size)]
    columns, count = _columns(x, kinds, found, level), len(found.cols)
    reasons = [column.distrust(level, x.is_table) for column in columns]
    flagged = sorted((k for k, why in enumerate(reasons) if why), key=lambda k: -columns[k].checked)
    items = [f"<b>{escape(columns[k].name)}</b>: {reasons[k]}." for k in flagged[:_MOST_LISTED]]
    if len(flagged) > len(items):
        items.append(f"And {len(flagged) - len(items):,} more.")
    distrusted = "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"
    tabled = sorted(
        np.argsort([-column.checked for column in columns], kind="stable")[:_MOST_TABLED]
    )
    head = (
        "Column",
        "Kind",
        "Missing",
        "Cells checked",
        "Error",
        "Error of the mean",
        "Ratio",
        "Intervals held",
    )
    coverage = [
        ([f"{100 * share:g}%", f"{held.mean():.1%}" if len(held) else "–"], False)
        for share, held in zip(found.levels, found.is_held[:, ~found.is_category], strict=True)
    ]
    picture, caption = _gap_map(x)
    left_out = ""
    if len(tabled) < len(columns):
        left_out = f" These are the {len(tabled)} columns with the most cells checked."
    turns = f", in {found.turns} turns" if found.turns > 1 else ""
    page = Template(Path(__file__).with_suffix(".html").read_text("utf-8")).substitute(
        name=escape(name),
        summary=_summary(x, columns, found, level),
        choices=escape("; ".join(fit.record.choices)),
        distrusted=distrusted if items else "<p>No column with gaps failed a check.</p>",
        map=picture,
        map_caption=caption,
        coverage=_table(["Meant to hold", "Held"], coverage),
        left_out=left_out,
        columns=_table(head, ((columns[k].cells(), bool(reasons[k])) for k in tabled)),
        method=f"The model was fitted again without {count:,} observed cells{turns}, and its "
        "estimates were compared with them.",
    )
    write_text(path, page)
