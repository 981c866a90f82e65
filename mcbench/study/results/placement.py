"""Says where the runs took place, and whether their times can be compared."""

from itertools import groupby

from ..outcomes import Outcome
from .records import RunRecord


def sharing_a_machine(outcomes: list[Outcome]) -> set[int]:
    """Return the ids of the outcomes whose task ran while another did, on the same machine."""
    placed = sorted((o for o in outcomes if o.machine), key=lambda o: (o.machine, o.span))
    shared: set[int] = set()
    for _, same in groupby(placed, lambda outcome: outcome.machine):
        running: list[Outcome] = []
        for outcome in same:
            running = [other for other in running if other.span[1] > outcome.span[0]]
            if others := [other for other in running if other.span != outcome.span]:  # not stages
                shared.update(map(id, [outcome, *others]))
            running.append(outcome)
    return shared


def placement_notes(records: list[RunRecord], shared: int) -> list[str]:
    """`shared` is the number of runs that shared a machine."""
    placed = [record for record in records if record.outcome.machine]
    notes, cpus = [], sorted({record.outcome.cpu for record in placed})
    if shared:
        notes.append(
            f"{shared:,} of {len(placed):,} runs shared a machine with another run, and so "
            "its caches and memory. Large problems can be slower for that."
        )
    if len(cpus) > 1:
        by_instance: dict[tuple[str, int], set[str]] = {}
        for record in placed:
            instance = record.problem.path or record.problem.problem, record.instance
            by_instance.setdefault(instance, set()).add(record.outcome.cpu)
        notes.append(
            f"The runs came from different CPUs: {'; '.join(cpus)}. So each ratio compares times "
            "only within an instance, while the times themselves mix the machines."
        )
        if split := sum(len(own) > 1 for own in by_instance.values()):
            notes[-1] += f" The ratios leave out {split:,} instances that moved between CPUs."
    return notes
