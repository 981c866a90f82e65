"""Takes a matrix's values to latent ones, through the kinds of its lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...kernels.layout import Csr, transpose
from ...kernels.sampling.cells import BELOW, EXACT, GAP, Cells, lone_blocks
from ...matrix.incomplete import check_dense
from ..kinds.base import Kind, Seen
from ..kinds.constant import Constant
from ..kinds.detect import Declared, detect, detect_shared
from ..kinds.number import Number
from .latent import Latent
from .level_effects import leave_own_values_out, with_effects

UNDER_LIMIT = -np.inf  # the value of an entry that stands for a gap below its column's limit

_SAMPLE = 500_000  # values, which are plenty to show their kind
_TYPICAL = np.linspace(0.02, 0.98, 49)  # the quantiles that stand for a line with no value


@dataclass(frozen=True)
class Encoding:
    """The kind of each line of `side`, and then of an unseen one; or of all, if `side` is None.

    Only the columns' own kinds may have several latent columns.
    """

    side: str | None
    kinds: Sequence[Kind]
    columns: int

    @classmethod
    def fit(
        cls,
        x: Csr,
        side: str | None,
        declared: Sequence[Declared],
        may_transform: bool,
        has_effects: bool = False,
    ) -> "Encoding":
        """`declared` has an item for each column. Unless they have their own kinds, all agree."""
        common = next((one for one in declared if one.kind != "label"), Declared())
        if side is None:
            return cls(side, [detect_shared(_sampled(x.values), common, may_transform)], x.shape[1])
        lines, unknown = x, _unknown(x.values)
        if side == "columns":
            lines = transpose(x)
        else:
            declared = [common] * x.shape[0]
        kinds: list[Kind] = []
        for own, (first, last) in zip(declared, pairwise(lines.indptr), strict=True):
            values = lines.values[first:last]
            seen = values[values != UNDER_LIMIT]
            if len(seen):
                kinds.append(
                    detect(Seen.of(seen, own.limit, len(values) - len(seen)), own, may_transform)
                )
            else:
                kinds.append(unknown)
        if side == "rows":
            kinds = [one.roughly_centred() if isinstance(one, Number) else one for one in kinds]
        if has_effects and side == "columns":
            kinds = with_effects(kinds, lines)
        return cls(side, [*kinds, unknown], x.shape[1])

    def for_rows(self, x: Csr, declared: Sequence[Declared], may_transform: bool) -> "Encoding":
        """Return the encoding of other rows."""
        if self.side != "rows":
            return self
        own = self.fit(x, self.side, declared, may_transform).kinds
        kinds = [
            kind if count else self.kinds[-1] for kind, count in zip(own, x.counts, strict=False)
        ]
        return Encoding(self.side, [*kinds, self.kinds[-1]], self.columns)

    def slots(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the position in `kinds` of each cell's kind."""
        return j if self.side == "columns" else i if self.side else np.zeros(len(i), np.int8)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.array([kind.width for kind in self.kinds])

    @cached_property
    def firsts(self) -> np.ndarray:
        """Each column's first latent column, and −1 for an unseen one."""
        if self.side != "columns":
            return np.r_[np.arange(self.columns), -1]
        return np.r_[0, self.widths[:-2].cumsum(), -1]

    @cached_property
    def blocks(self) -> np.ndarray:
        if self.side != "columns":
            return lone_blocks(self.columns)
        ends = np.column_stack([self.firsts, self.firsts + self.widths])
        return np.repeat(ends, self.widths, axis=0) if self.widths.any() else lone_blocks(1)

    def by_kind(self, slots: np.ndarray) -> Iterator[tuple[Kind, np.ndarray]]:
        """Yield each kind that occurs in these slots, and where it does."""
        order = np.argsort(slots, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1):
            if len(places):
                yield self.kinds[slots[places[0]]], places

    def latent(self, x: Csr, are_new: bool = False) -> Latent:
        """Return what the entries say of the latent matrix. `are_new` if they were not fitted."""
        shape = x.shape[0], len(self.blocks)
        if self.side is None and self.widths[0]:  # which spares a large matrix some copies
            indptr, indices = x.indptr, x.indices
            roles, low, high = (part[:, 0] for part in self.kinds[0].cells(x.values))
        else:
            slots = self.slots(x.row_numbers(), x.indices)
            starts = np.r_[0, self.widths[slots].cumsum()]
            indptr, indices = starts[x.indptr], latent_columns(self, slots, x.indices)
            roles, low, high = np.empty(starts[-1], np.int8), *np.empty((2, starts[-1]))
            for kind, places in self.by_kind(slots):
                at, values = starts[places, None] + np.arange(kind.width), x.values[places]
                roles[at], low[at], high[at] = kind.cells(values)
                under = at[values == UNDER_LIMIT]
                roles[under], low[under], high[under] = BELOW, -np.inf, kind.gap_ceiling
        entries = Csr(indptr, indices, low, shape)
        if not are_new and any(len(getattr(kind, "sources", ())) for kind in self.kinds):
            cells = Cells(roles, low, high, self.blocks)
            leave_own_values_out(self.kinds, self.firsts, transpose(x), entries, cells)
        if not (is_usable := roles != GAP).all():
            entries = entries.select(is_usable)
            roles, low, high = roles[is_usable], low[is_usable], high[is_usable]
        cells = Cells(roles, low, high, self.blocks)
        return Latent(entries.with_values(cells.start() if (roles != EXACT).any() else low), cells)

    def unusable(self, x: Csr) -> np.ndarray:
        """Return which entries have a value that their kind cannot take."""
        is_unusable = np.zeros(len(x.values), bool)
        if self.side is None:
            return (self.kinds[0].cells(x.values)[0][:, :1] == GAP).any(axis=1)
        for kind, places in self.by_kind(self.slots(x.row_numbers(), x.indices)):
            is_unusable[places] = (kind.cells(x.values[places])[0][:, :1] == GAP).any(axis=1)
        return is_unusable & (x.values != UNDER_LIMIT)


def with_limits(x: Csr, limits: np.ndarray) -> Csr:
    """Return the entries, with one of UNDER_LIMIT for each gap in a column that has a limit."""
    if np.isnan(limits).all():
        return x
    check_dense(x.shape)
    table = np.tile(np.where(np.isnan(limits), np.nan, UNDER_LIMIT), (x.shape[0], 1))
    x.copy_into(table)
    i, j = np.nonzero(~np.isnan(table))
    return Csr(np.searchsorted(i, np.arange(x.shape[0] + 1)), j, table[i, j], x.shape)


def latent_columns(encoding: Encoding, slots: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return the latent columns of each cell in turn."""
    widths = encoding.widths[slots]
    within = np.arange(widths.sum()) - np.repeat(widths.cumsum() - widths, widths)
    return np.repeat(encoding.firsts[j], widths) + within


def _sampled(values: np.ndarray) -> Seen:
    step = len(values) // _SAMPLE + 1
    return Seen.of(np.r_[values[::step], values.min(), values.max()] if step > 1 else values)


def _unknown(values: np.ndarray) -> Constant:
    some = values[:: len(values) // _SAMPLE + 1]
    some = some[some != UNDER_LIMIT]
    return Constant(np.quantile(some, _TYPICAL) if len(some) else np.zeros(1))
