"""Expands a study's grids into labelled problems and variants."""

import itertools
import re
from pathlib import Path
from typing import Any

from ... import objectives, registry
from ...errors import InputError
from ...matrix.scaling import Recipe
from .plan import Chain, Choice, Data, SolverVariant, Stage
from .schema import ProblemEntry, SolverEntry
from .validation import check_runs, find_plugin, option_grid, validated_config
from .yaml_file import Document, Key


class Study:
    def __init__(self, path: Path) -> None:
        self.document, self._runs = Document(path), 0
        self.config = config = validated_config(self.document)
        self.name = config.name or path.stem
        self.plugins = [self.document.resolve(name) for name in config.plugins]
        for k, file in enumerate(self.plugins):
            try:
                registry.load_file(file)
            except (Exception, SystemExit) as error:
                reason = error if isinstance(error, InputError) else f"{file.name}: {error!r}"
                raise self.document.error(("plugins", k), str(reason)) from None
        self.chains: list[Chain] = []  # with those that only stand in for others
        self._plugin_of: dict[str, str] = {}
        self._variants = self._expand_solvers(config.solvers or [], ("solvers",))
        self._labels: set[str] = set()
        self.choices = [
            self._expand(entry, ("problems", k)) for k, entry in enumerate(config.problems)
        ]

    def default_folder(self) -> Path:
        return Path("results", re.sub(r"[^\w-]+", "-", self.name).strip("-")[:80] or "study")

    def _expand_solvers(self, entries: list[SolverEntry], key: Key) -> list[SolverVariant]:
        variants: dict[str, SolverVariant] = {}
        for k, entry in enumerate(entries):
            plugin = find_plugin(self.document, registry.solvers, entry, (*key, k))
            grid = option_grid(self.document, plugin, entry, (*key, k))
            for options, dtype in itertools.product(grid, entry.dtype):
                shown = _varying(options, grid) if entry.label else options
                details = _spelled(shown)
                details += [dtype] if dtype and (len(entry.dtype) > 1 or not entry.label) else []
                name = entry.label or plugin.name
                label = f"{name} ({', '.join(details)})" if details else name
                if label in variants:
                    raise self.document.error(
                        (*key, k), f"{label} is entered twice; give it a label"
                    )
                if self._plugin_of.setdefault(label, plugin.name) != plugin.name:
                    raise self.document.error((*key, k), f"{label} labels two solvers; rename one")
                variants[label] = SolverVariant(label, plugin.name, options, dtype, entry.budgets)
            check_runs(self.document, len(variants), key)
        return list(variants.values())

    def _expand(self, entry: ProblemEntry, key: Key) -> Choice:
        plugin = find_plugin(self.document, registry.datasets, entry.dataset, (*key, "dataset"))
        grid = option_grid(self.document, plugin, entry.dataset, (*key, "dataset"))
        variants = self._expand_solvers(entry.solvers or [], (*key, "solvers")) or self._variants
        if not variants:
            raise self.document.error((), "the key 'solvers' is missing")
        objective = objectives.get(entry.solves)
        if objective.uses_every_cell and entry.holdout:
            message = f"{objective.description} uses every cell; remove holdout"
            raise self.document.error((*key, "holdout"), message)
        size = len(grid) * len(entry.lam) * len(entry.rank) * len(variants)
        self._runs += size * self.config.repeats
        check_runs(self.document, self._runs, key)
        stop = self.config.stop.model_copy(update=entry.stop.model_dump(exclude_unset=True))
        chains = []
        for options in grid:
            recipe = Recipe(entry.center, entry.scale, entry.shrink)
            data = Data(plugin.name, options, objective, recipe, entry.holdout)
            shown = _varying(options, grid) if entry.label else _identifying(options, grid)
            details = _spelled(shown) + [objective.label] * bool(objective.label)
            name = ", ".join([entry.label or plugin.name, *details])
            name += " (simulated)" * (plugin.simulated and "simulated" not in name.lower())
            pairs = list(itertools.product(entry.lam, entry.rank))
            if entry.path:
                pairs.sort(key=lambda pair: (-pair[0], pair[1]))
            stages = [
                Stage(self._unique(f"{name}, λ = {lam:g}, rank {r}"), lam, r) for lam, r in pairs
            ]
            groups = [stages] if entry.path else [[stage] for stage in stages]
            chains += [Chain(name, data, group, stop, variants) for group in groups]
        self.chains += chains
        otherwise = self._expand(entry.otherwise, (*key, "otherwise")) if entry.otherwise else None
        return Choice(key, chains, otherwise)

    def _unique(self, label: str) -> str:
        candidates = itertools.chain([label], (f"{label} #{k}" for k in itertools.count(2)))
        chosen = next(candidate for candidate in candidates if candidate not in self._labels)
        self._labels.add(chosen)
        return chosen


def _varying(options: dict[str, Any], grid: list[dict[str, Any]]) -> dict[str, Any]:
    # A grid's first and last combinations differ in every option that varies.
    return {name: value for name, value in options.items() if grid[0][name] != grid[-1][name]}


def _identifying(options: dict[str, Any], grid: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the options that vary, and the first two, which mostly name the data."""
    return dict(list(options.items())[:2]) | _varying(options, grid)


def _spelled(options: dict[str, Any]) -> list[str]:
    return [v.name if isinstance(v, Path) else f"{name}={v}" for name, v in options.items()]
