"""Describes a performed task in the terms of a results folder."""

import json
from dataclasses import asdict
from typing import Any

from ... import registry
from ..config.plan import Chain, Stage
from ..outcomes import Outcome, Reference
from ..results.manifest import ProblemRecord
from ..results.records import RunRecord
from .tasks import Task
from .tuning import Tuning


def run_records(
    task: Task, outcomes: list[Outcome], tuning: Tuning | None, chain_number: int
) -> list[RunRecord]:
    """Return a record for each stage of a timed task."""
    variant, number = task.variant, task.instance.number
    assert variant is not None
    position = [entered.label for entered in task.chain.variants].index(variant.label)
    own = variant.setting
    setting = {"lam": own.lam, "rank": own.rank, **asdict(own.recipe)} if own else {}
    stages = zip(task.chain.stages, task.references, outcomes, strict=True)
    return [
        RunRecord(
            order=(chain_number, position, number, task.repeat, k),
            problem=_problem_record(task, stage, reference),
            solver=variant.label,
            instance=number,
            repeat=task.repeat,
            plugin=variant.solver,
            options=json.dumps(setting | variant.options, default=str),
            dtype=variant.dtype,
            choice=variant.choice if tuning and tuning.winner else "",
            tuning_seconds=tuning.seconds if tuning else None,
            outcome=outcome,
        )
        for k, (stage, reference, outcome) in enumerate(stages)
    ]


def _problem_record(task: Task, stage: Stage, reference: Reference) -> ProblemRecord:
    chain, facts = task.chain, task.instance.facts
    data, target = chain.data, chain.target
    dataset = registry.datasets.get(data.dataset)
    return ProblemRecord(
        problem=stage.label,
        path=chain.label if len(chain.stages) > 1 else None,
        family=stage.family,
        grid=_plain_grid(chain),
        instances=chain.instances,
        skipped=facts.refusal,
        dataset=dataset.name,
        options=json.loads(json.dumps(data.options, default=str)),
        center=data.recipe.center,
        scale=data.recipe.scale,
        shrink=data.recipe.shrink,
        holdout=data.holdout,
        digest=facts.mark.digest,
        credit=dataset.credit,
        simulated=dataset.simulated,
        rows=facts.shape[0],
        cols=facts.shape[1],
        entries=facts.entries,
        solves=data.objective.name,
        lam=stage.lam,
        operating_rank=None if data.objective.is_tuned else task.rank(stage),
        solution_rank=reference.rank,
        at_zero=reference.at_zero,
        optimum=reference.at_zero if reference.objective is None else reference.objective,
        optimum_kind=reference.kind,
        reference_objective=reference.objective,
        reference_converged=reference.converged,
        lower_bound=reference.lower_bound,
        measure=target.metric,
        level=target.level,
        target=chain.stop.suboptimality,
        value_target=target.level if target.metric == "value_error" else 0.0,
        seconds_limit=chain.stop.seconds,
    )


def _plain_grid(chain: Chain) -> dict[str, Any]:
    """Return the options that vary as JSON values. A file goes by its name."""
    text = json.dumps(chain.grid, default=lambda value: getattr(value, "name", str(value)))
    return json.loads(text)
