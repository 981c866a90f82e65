"""Expands a study's grids into labelled problems and variants."""

import itertools
import re
from pathlib import Path
from typing import Any

from ... import objectives, registry
from ...errors import InputError
from ...matrix.scaling import Recipe
from ...objectives.base import Objective
from ..metrics import METRICS
from .plan import TRUE_RANK, Chain, Choice, Data, Stage
from .schema import ProblemEntry, Stop
from .targets import check_levels, choose_target, listed_metrics
from .validation import check_runs, find_plugin, option_grid, validated_config
from .variants import SolverList, spelled, varying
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
        self._solvers = SolverList(self.document, config.solvers or [], ("solvers",))
        self._labels: set[tuple[str, str]] = set()
        self._stops: dict[Key, Stop] = {("stop",): config.stop}
        check_levels(self.document, config.stop, ("stop",))
        self.choices = [
            self._expand(entry, ("problems", k)) for k, entry in enumerate(config.problems)
        ]
        self._refuse_idle_levels()
        raced = [chain.target.metric for chain in self.chains if chain.target.key]
        listed = listed_metrics(self.document, config, self.plugins)
        unshown = [name for name in raced if name not in METRICS or not METRICS[name].is_shown]
        self.metrics = list(dict.fromkeys([*listed, *unshown]))  # beyond those of every study

    def default_folder(self) -> Path:
        return Path("results", re.sub(r"[^\w-]+", "-", self.name).strip("-")[:80] or "study")

    def _expand(self, entry: ProblemEntry, key: Key) -> Choice:
        plugin = find_plugin(self.document, registry.datasets, entry.dataset, (*key, "dataset"))
        grid = option_grid(self.document, plugin, entry.dataset, (*key, "dataset"))
        objective = objectives.get(entry.solves)
        instances = entry.instances or self.config.instances
        self._refuse_conflicts(entry, key, plugin, instances)
        own = entry.solvers and SolverList(self.document, entry.solvers, (*key, "solvers"))
        variants = (own or self._solvers).variants(entry, self._plugin_of)
        if not variants:
            raise self.document.error((), "the key 'solvers' is missing")
        models = _models(entry, objective)
        each = sum(self.config.repeats + len(variant.candidates) for variant in variants)
        self._runs += len(grid) * len(models) * instances * each
        check_runs(self.document, self._runs, key)
        stop = self._stop(entry, objective, (*key, "stop"))
        target = choose_target(
            objective, stop, {(*key, "stop"): entry.stop, ("stop",): self.config.stop}
        )
        recipe = Recipe() if objective.is_tuned else Recipe(entry.center, entry.scale, entry.shrink)
        fixed = {n: v for n, v in _identifying(grid[0], grid).items() if v == grid[-1][n]}
        family = _name(entry, plugin, {} if entry.label else fixed)
        families = [self._unique(family + text, "family") for *_, text in models]
        chains = []
        for options in grid:
            data = Data(plugin.name, options, objective, recipe, entry.holdout)
            place = varying(options, grid)
            name = _name(entry, plugin, place if entry.label else _identifying(options, grid))
            stages = [
                Stage(self._unique(name + text, "problem"), lam, rank, family)
                for (lam, rank, text), family in zip(models, families, strict=True)
            ]
            rest = stop, target, variants, instances, entry.validation, place
            groups = [stages] if entry.path else [[stage] for stage in stages]
            chains += [Chain(name, data, group, *rest) for group in groups]
        self.chains += chains
        otherwise = self._expand(entry.otherwise, (*key, "otherwise")) if entry.otherwise else None
        return Choice(key, chains, otherwise)

    def _refuse_conflicts(
        self, entry: ProblemEntry, key: Key, dataset: registry.Dataset, instances: int
    ) -> None:
        objective, error = objectives.get(entry.solves), self.document.error
        if objective.uses_every_cell and entry.holdout:
            raise error(
                (*key, "holdout"), f"{objective.description} uses every cell; remove holdout"
            )
        if objective.is_tuned and entry.path:
            message = f"in {objective.description}, each solver has its own grid; remove path"
            raise error((*key, "path"), message)
        if objective.is_tuned and self.config.backend != "local":
            raise error(("backend",), f"{objective.description} runs only with `backend: local`")
        if not objective.is_tuned and "validation" in entry.model_fields_set:
            raise error((*key, "validation"), "nothing is tuned without `solves: prediction`")
        if instances > 1 and "seed" not in dataset.options and not entry.holdout:
            raise error(
                (*key, "instances") if entry.instances else ("instances",),
                f"all instances of {dataset.name} would be the same, since it has no option "
                "`seed` and no holdout is drawn; set holdout, or `instances: 1` in that problem",
            )

    def _stop(self, entry: ProblemEntry, objective: Objective, key: Key) -> Stop:
        check_levels(self.document, entry.stop, key)
        self._stops[key] = entry.stop
        given = [stop.model_dump(exclude_unset=True) for stop in (self.config.stop, entry.stop)]
        return Stop.model_validate({"change": objective.default_change} | given[0] | given[1])

    def _refuse_idle_levels(self) -> None:
        raced = {chain.target.metric for chain in self.chains}
        for key, stop in self._stops.items():
            for name, level in (stop.model_extra or {}).items():
                if level and name not in raced:
                    raise self.document.error(
                        (*key, name),
                        f"it would end no run, since each problem races on one metric: "
                        f"{', '.join(sorted(raced))}. Remove one of the levels",
                    )

    def _unique(self, label: str, kind: str) -> str:
        candidates = itertools.chain([label], (f"{label} #{k}" for k in itertools.count(2)))
        chosen = next(name for name in candidates if (kind, name) not in self._labels)
        self._labels.add((kind, chosen))
        return chosen


def _models(entry: ProblemEntry, objective: Objective) -> list[tuple[float, int, str]]:
    """Return each λ and rank that all solvers share, with its part of the problem's name."""
    if objective.is_tuned:
        return [(0.0, TRUE_RANK, "")]
    pairs = list(itertools.product(entry.lam, entry.rank or [TRUE_RANK]))
    if entry.path:
        pairs.sort(key=lambda pair: (-pair[0], pair[1]))
    shows_lam = objective.has_penalty or "lam" in entry.model_fields_set
    return [
        (lam, rank, f", λ = {lam:g}" * shows_lam + f", rank {rank}" * (rank != TRUE_RANK))
        for lam, rank in pairs
    ]


def _name(entry: ProblemEntry, dataset: registry.Dataset, shown: dict[str, Any]) -> str:
    label = objectives.get(entry.solves).label
    name = ", ".join([entry.label or dataset.name, *spelled(shown), *[label] * bool(label)])
    return name + " (simulated)" * (dataset.simulated and "simulated" not in name.lower())


def _identifying(options: dict[str, Any], grid: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the options that vary, and the first two, which mostly name the data."""
    return dict(list(options.items())[:2]) | varying(options, grid)
