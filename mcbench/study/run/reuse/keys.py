"""Files each task under a digest of all that affects it, and of nothing that only names it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from .... import registry
from ....errors import InputError
from ...config.plan import SolverVariant
from ...config.study import Study
from ...metrics import METRICS
from ..environment import tuning_variables
from ..tasks import Task
from . import fingerprint
from .sources import is_built_in
from .store import key_of

_SHARED = {"seed", "timing", "reference", "backend", "spark"}


class Keys:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._code, self._python = self._code_now(), self._code_now(only_python=True)
        self._shared = study.config.model_dump(include=_SHARED) | tuning_variables()
        self.metric_code = {
            name: self._code[f"the metric {name}"] for name in study.metrics if name not in METRICS
        }
        variants = [variant for chain in study.chains for variant in chain.variants]
        entered = [one for variant in variants for one in (variant, *variant.candidates)]
        files = {file for one in entered for file in fingerprint.paths_among(one.options)}
        self.solver_paths = sorted(files)
        self._files = {file: fingerprint.file_content(file) for file in files}
        self._uses: Counter[str] = Counter()

    def keyed(self, task: Task) -> Task:
        """Return the task with its key. One that is entered twice, under two labels, runs twice."""
        key = self._digest(task)
        self._uses[key] += 1
        return replace(task, key=f"{key}-{self._uses[key]}")

    def refuse_if_edited(self) -> None:
        """Runs are filed under the code that the study began with, so no worker may load other."""
        now = self._code_now(only_python=True)  # a plugin may well write its other files
        if edited := [name for name, code in now.items() if code != self._python[name]]:
            raise InputError(
                f"the code of {edited[0]} changed during the study; finished runs are stored, "
                "so run the same command again"
            )

    def plugins(self) -> dict[str, registry.Plugin]:
        """Return the plugins whose code the runs depend on, by what they are."""
        study = self._study
        entered = {variant.solver for chain in study.chains for variant in chain.variants}
        entered |= set(filter(None, (c.data.objective.reference_solver for c in study.chains)))
        plugins: dict[str, registry.Plugin] = {
            f"the solver {name}": registry.solvers.get(name) for name in entered
        }
        for name in {chain.data.dataset for chain in study.chains}:
            if not is_built_in(dataset := registry.datasets.get(name)):
                plugins[f"the dataset {name}"] = dataset  # for a built-in one, its data will do
        for name in set(study.metrics) - set(METRICS):
            plugins[f"the metric {name}"] = registry.metrics.get(name)
        return plugins

    def _code_now(self, only_python: bool = False) -> dict[str, str]:
        plugins = self.plugins().items()
        return {"mcbench": fingerprint.own_code(self._study.config.backend)} | {
            name: fingerprint.plugin_code(plugin, only_python) for name, plugin in plugins
        }

    def _digest(self, task: Task) -> str:
        chain, variant, number = task.chain, task.variant, task.instance.number
        code = ["mcbench", f"the dataset {chain.data.dataset}", f"the metric {chain.target.metric}"]
        code += [f"the solver {chain.data.objective.reference_solver}"]
        code += [f"the solver {variant.solver}"] if variant else []
        return key_of(
            [self._code.get(name) for name in code],
            [reference.objective is None for reference in task.references],
            # Later instances are made by workers, so `Freshness` checks their data.
            [task.instance.facts.mark.digest, number],
            [(stage.lam, stage.rank) for stage in chain.stages],
            [chain.stop.model_dump(), chain.target.metric, chain.target.level],
            self._shared,
            variant and self._identity(variant),
            [task.repeat, task.threads, task.is_trial and chain.validation],
        )

    def _identity(self, variant: SolverVariant) -> list[Any]:
        declared = registry.solvers.get(variant.solver).options
        options = {
            name: self._with_contents(value)
            for name, value in variant.options.items()
            if not _is_default(value, declared[name].default)
        }
        return [variant.solver, options, variant.dtype, variant.budgets, repr(variant.setting)]

    def _with_contents(self, value: Any) -> Any:
        """Return an option's value with the digest of each file. A moved file is the same file."""
        digests = [self._files[path] for path in fingerprint.paths_among(value)]
        is_one_file = isinstance(value, Path) and value.exists()
        return digests if is_one_file else [value, *digests]


def _is_default(value: Any, default: Any) -> bool:
    return (
        type(value) is type(default) and type(value) in (bool, int, float, str) and value == default
    )
