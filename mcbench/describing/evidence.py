"""Weighs a reading by rules, each of which is a sentence and the points that it is worth."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

CLOSE = 2  # two readings whose points differ by less cannot be told apart

Case = TypeVar("Case")


class Rule(NamedTuple):
    points: int
    sentence: str
    holds: Callable[..., object]


class Rules(Generic[Case]):
    """The evidence for one kind of reading, against a plain alternative that has 0 points."""

    def __init__(self, start: int = 0) -> None:
        self.start = start
        self.rules: list[Rule] = []

    def worth(self, points: int) -> Callable[[Callable[[Case], object]], Callable[[Case], object]]:
        """Make a function a rule. Its docstring is the rule's sentence in the manual."""

        def add(holds: Callable[[Case], object]) -> Callable[[Case], object]:
            self.rules.append(Rule(points, " ".join((holds.__doc__ or "").split()), holds))
            return holds

        return add

    def points(self, case: Case) -> int:
        return self.start + sum(rule.points for rule in self.rules if rule.holds(case))
