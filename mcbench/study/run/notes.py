"""What a study says of its trials and runs, beyond their numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ..metrics import find_metric
from ..outcomes import FAILURES
from ..results.records import RunRecord
from .tuning import Tuning


def tuning_notes(tunings: Iterable[Tuning]) -> Iterator[str]:
    """Note failed trials, grids that were not tuned for the race, and winners on an edge."""
    failed: dict[str, list[str]] = {}
    untuned: dict[str, None] = {}
    on_edges: dict[str, dict[str, None]] = {}
    for tuning in tunings:
        for trial in tuning.trials:
            if trial.outcome.status in FAILURES:
                why = f"{trial.candidate.choice} ({trial.outcome.status}): {trial.outcome.reason}"
                failed.setdefault(trial.candidate.label, []).append(why)
        if tuning.winner is None:
            continue
        raced = tuning.trials[0].task.chain.target.metric
        if tuning.metric.name != raced:
            untuned[find_metric(raced).label] = None
        for edge in tuning.edges(tuning.winner):
            on_edges.setdefault(tuning.winner.label, {})[edge] = None
    for label, reasons in failed.items():
        yield f"Failed trials of {label}: {len(reasons)}, such as {reasons[0]}."
    for label in untuned:
        yield (
            f"Grids are tuned for the RMSE, and not for {label}, which has no value on a "
            "validation split. A trial sees neither the test set nor the true matrix."
        )
    if on_edges:
        listed = "; ".join(f"{label} ({', '.join(own)})" for label, own in on_edges.items())
        yield (
            f"Some chosen settings lie on an edge of their grid, so a wider one may do better: "
            f"{listed}."
        )


def metric_notes(records: list[RunRecord], names: Iterable[str]) -> Iterator[str]:
    """Note the users' metrics that gave no number."""
    ended = [record.outcome for record in records if record.outcome.final]
    for name in names:
        complaints = Counter(o.complaints[name] for o in ended if name in o.complaints)
        if complaints:
            yield (
                f"metrics: {name} {complaints.most_common(1)[0][0]}. It lacks values in "
                f"{complaints.total()} of {len(ended)} runs, which are otherwise whole."
            )
        elif ended and not any(name in outcome.final for outcome in ended):
            yield f"metrics: {name} returned None in every run; return a number."


def warning_notes(records: list[RunRecord]) -> Iterator[str]:
    """Note each kind of warning once. Warnings that differ only in their numbers are one kind."""
    kinds: dict[str, list[tuple[RunRecord, str]]] = {}
    for record in records:
        for text in record.outcome.warnings:
            kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", text), []).append((record, text))
    for given in kinds.values():
        first, text = given[0]
        solvers = ", ".join(dict.fromkeys(record.solver for record, _ in given))
        others = len({record.problem.problem for record, _ in given}) - 1
        where = first.problem.problem + (f" and {others:,} more" if others else "")
        yield f"Warning for {solvers} on {where}: {text.rstrip('.')}."
