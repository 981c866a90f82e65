"""Says where the runs took place, and whether their times can be compared."""

from itertools import groupby

from ..outcomes import Outcome
from .tasks import Performed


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


def placement_notes(done: list[Performed]) -> list[str]:
    placed = [(task, o) for task, outcomes in done for o in outcomes if o.machine]
    notes, cpus = [], sorted({outcome.cpu for _, outcome in placed})
    if shared := sharing_a_machine([outcome for _, outcome in placed]):
        notes.append(
            f"{len(shared):,} of {len(placed):,} runs shared a machine with another run, and so "
            "its caches and memory. Large problems can be slower for that."
        )
    if len(cpus) > 1:
        by_instance: dict[tuple[int, int], set[str]] = {}
        for task, outcome in placed:
            by_instance.setdefault((id(task.chain), task.instance.number), set()).add(outcome.cpu)
        split = sum(len(own) > 1 for own in by_instance.values())
        notes.append(
            f"The runs came from different CPUs: {'; '.join(cpus)}. So each ratio compares times "
            "only within an instance, while the times themselves mix the machines."
            + f" The ratios leave out {split:,} instances that moved between CPUs."
            * bool(split)
        )
    return notes
