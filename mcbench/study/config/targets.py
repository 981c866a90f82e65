"""The keys that name metrics: `metrics`, and the levels under `stop`."""

import math
from pathlib import Path

from ... import registry
from ...errors import unknown
from ...objectives.base import Objective
from ..columns import EXCESS, curve_columns, run_columns
from ..metrics import METRICS
from .plan import Target
from .scalars import Unquoted
from .schema import Config, Stop
from .yaml_file import Document, Key

_TAKEN = {*METRICS, *Stop.model_fields, *curve_columns([]), *run_columns([]), EXCESS}


def _valid_names() -> list[str]:
    return [*METRICS, *(metric.name for metric in registry.metrics.all())]


def listed_metrics(document: Document, config: Config, plugins: list[Path]) -> list[str]:
    """Return the metrics that the config lists, and those that its plugin files define."""
    for k, name in enumerate(config.metrics):
        if name not in _valid_names():
            hint = " For your own, name its file under plugins."
            raise document.error(("metrics", k), unknown("metric", name, _valid_names()) + hint)
    files = {file.resolve() for file in plugins}
    names = list(config.metrics)
    for metric in registry.metrics.all():
        if metric.name in names or not files.isdisjoint(metric.registered_by):
            if metric.name in _TAKEN or metric.name.startswith("final_"):
                message = f"the metric name {metric.name!r} is taken by mcbench; choose another"
                raise document.error(("plugins",), message)
            names.append(metric.name)
    return list(dict.fromkeys(names))


def check_levels(document: Document, stop: Stop, key: Key) -> None:
    """Check the keys of `stop` that name metrics, and turn their values into numbers."""
    levels = stop.model_extra or {}
    for name, given in levels.items():
        if name not in _valid_names():
            valid = dict.fromkeys([*Stop.model_fields, *_valid_names()])
            raise document.error((*key, name), unknown("key", name, valid))
        level = Unquoted(given).value if isinstance(given, str) else given
        least = 0 if name in METRICS else -math.inf
        if type(level) not in (int, float) or not least <= level < math.inf:
            bound = ", at least 0" * (least == 0)
            raise document.error((*key, name), f"it should be a number{bound}; got {given!r}")
        levels[name] = float(level)


def choose_target(objective: Objective, merged: Stop, given: dict[Key, Stop]) -> Target:
    """Return what a problem races on, given its own `stop` and then the study's.

    That is the objective's own measure, unless the first `stop` to name a metric names another.
    """
    own, set_to = objective.race_metrics, merged.model_dump()
    for key, stop in given.items():
        if not stop.model_fields_set.isdisjoint(own):
            break
        for name in stop.model_extra or {}:
            if level := set_to[name]:
                return Target(name, level, (*key, name))
    levels = [(name, set_to.get(name, METRICS[name].default_level)) for name in own]
    name, level = next((pair for pair in levels if pair[1]), levels[-1])
    place = next(((*key, name) for key, stop in given.items() if name in stop.model_fields_set), ())
    return Target(name, level, place)
