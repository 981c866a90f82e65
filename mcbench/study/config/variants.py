"""Expands the entries of `solvers` into the variants that a problem runs."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ... import objectives, registry
from ...matrix.scaling import Recipe
from .plan import Setting, SolverVariant
from .schema import CHOOSING, ProblemEntry, Settings, SolverEntry
from .validation import check_runs, find_plugin, option_grid, validated
from .yaml_file import Document, Key

Options = dict[str, Any]


@dataclass(frozen=True)
class _Entered:
    key: Key
    entry: SolverEntry
    plugin: registry.Solver
    grid: list[Options]
    settings: dict[str, list[Any]]


class SolverList:
    """One `solvers` key, with its entries checked against their plugins."""

    def __init__(self, document: Document, entries: list[SolverEntry], key: Key) -> None:
        self.document, self.key = document, key
        self._entered = [self._checked(entry, (*key, k)) for k, entry in enumerate(entries)]

    def _checked(self, entry: SolverEntry, key: Key) -> _Entered:
        plugin = find_plugin(self.document, registry.solvers, entry, key)
        given = entry.model_extra or {}
        # A plugin's own option of one of these names stays its own.
        names = [] if plugin.objective.yields_predictions else list(Settings.model_fields)
        own = {n: given[n] for n in names if n in given and n not in plugin.options}
        settings = validated(self.document, Settings, own, key).model_dump(exclude_unset=True)
        grid = option_grid(self.document, plugin, entry, key, others=settings)
        given.update(settings)
        return _Entered(key, entry, plugin, grid, settings)

    def variants(self, problem: ProblemEntry, plugin_of: dict[str, str]) -> list[SolverVariant]:
        """Return the problem's variants, and note in `plugin_of` what each label stands for."""
        objective = objectives.get(problem.solves)
        found: dict[str, SolverVariant] = {}
        for one in self._entered:
            for variant in self._tuned(one, problem) if objective.is_tuned else self._each(one):
                label = variant.label
                if label in found:
                    raise self.document.error(one.key, f"{label} is entered twice; give it a label")
                if plugin_of.setdefault(label, one.plugin.name) != one.plugin.name:
                    raise self.document.error(one.key, f"{label} labels two solvers; rename one")
                found[label] = replace(variant, dtype=variant.dtype or objective.default_dtype)
            check_runs(self.document, len(found), self.key)
        return list(found.values())

    def _each(self, one: _Entered) -> list[SolverVariant]:
        """Return a variant for each point of the grid."""
        for name in one.settings:
            raise self.document.error(
                (*one.key, name),
                f"a solver has its own {name} only with `solves: prediction`; in any other "
                "problem all solvers share it, so set it there",
            )
        return [
            _variant(
                one, options, dtype, varying(options, one.grid) if one.entry.label else options
            )
            for options, dtype in itertools.product(one.grid, one.entry.dtype)
        ]

    def _tuned(self, one: _Entered, problem: ProblemEntry) -> list[SolverVariant]:
        """Return one variant for each precision, whose candidates are the points of the grid."""
        axes = self._axes(one, problem)
        models = [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]
        points = [
            (options, model, varying(model, models) | varying(options, one.grid))
            for options, model in itertools.product(one.grid, models)
        ]
        shown = {} if one.entry.label else _fixed(one.grid)
        if not one.entry.label and sum(e.plugin is one.plugin for e in self._entered) > 1:
            shown |= {n: "/".join(map(_text, values)) for n, values in one.settings.items()}
        variants = []
        for dtype in one.entry.dtype:
            candidates = tuple(
                replace(
                    _variant(one, options, dtype, shown),
                    setting=_setting(**model) if model else None,
                    choice=_choice(point),
                    point=point,
                )
                for options, model, point in points
            )
            first = candidates[0]
            variants.append(replace(first, candidates=candidates) if len(points) > 1 else first)
        return variants

    def _axes(self, one: _Entered, problem: ProblemEntry) -> dict[str, list[Any]]:
        """Return a factorisation's settings. The problem's are the defaults."""
        plugin = one.plugin
        if plugin.objective.yields_predictions or plugin.refusal(problem.solves, 0):
            return {}
        axes: dict[str, list[Any]] = {
            "lam": problem.lam * ("lam" in problem.model_fields_set) if plugin.shrinks else [0.0],
            "rank": problem.rank or [],
            **{name: [getattr(problem, name)] for name in ("center", "scale", "shrink")},
        }
        for name, values in (axes := axes | one.settings).items():
            if not values:
                raise self.document.error(
                    one.key,
                    f"{plugin.name} needs the key {name!r}, which may be a list; {CHOOSING}",
                )
        check_runs(self.document, len(one.grid) * math.prod(map(len, axes.values())), one.key)
        return axes


def _choice(options: Options) -> str:
    return ", ".join(
        spelled({n: v if isinstance(v, Path) else _text(v) for n, v in options.items()})
    )


def _setting(lam: float, rank: int, **recipe: Any) -> Setting:
    return Setting(lam, rank, Recipe(**recipe))


def _variant(one: _Entered, options: Options, dtype: str | None, shown: Options) -> SolverVariant:
    entry, details = one.entry, spelled(shown)
    details += [dtype] if dtype and (len(entry.dtype) > 1 or not entry.label) else []
    name = entry.label or one.plugin.name
    label = f"{name} ({', '.join(details)})" if details else name
    return SolverVariant(label, one.plugin.name, options, dtype, entry.budgets)


def varying(options: Options, grid: list[Options]) -> Options:
    return {name: value for name, value in options.items() if name not in _fixed(grid)}


def _fixed(grid: list[Options]) -> Options:
    # A grid's first and last combinations differ in every option that varies.
    return {name: value for name, value in grid[0].items() if value == grid[-1][name]}


def spelled(options: Options) -> list[str]:
    return [v.name if isinstance(v, Path) else f"{name}={v}" for name, v in options.items()]


def _text(value: Any) -> str:
    """Spell a setting as a config would."""
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)
