"""softImpute-ALS's problem with a better step.

An iteration moves each row of B and then of A by one preconditioned gradient step, over-relaxed
past its exact line search, and the more so the weaker a column is. Every few iterations a proximal
step on the r × r core sets the singular values, which alternating steps find slowly. Columns that
it sets to zero stay on as tiny probes: they follow the residual's leading directions, and return if
one rises above λ. A small λ is approached from above, so that no needless column appears.
"""

import itertools
import weakref
from collections.abc import Callable, Iterator

import numpy as np

import mcbench
from mcbench.plugin import (
    Matrix,
    basis,
    column_squares,
    gram,
    multiply,
    orthonormal,
    small_svd,
)

CORE_PERIOD = 3
BOUND_PERIOD = 12  # once the rank has long been full, when the values have little left to do
CORE_STEP = 0.7  # of the inverse of the density that the columns see
FIRST_LAM, LAST_LAM, LAM_DECAY = 0.2, 1e-9, 0.55  # the approach to a small λ, in units of λ_max
SETTLED = 0.3  # the gradient, as a share of λ, at which λ is lowered again
NEGLIGIBLE = 0.01  # the share of its size that λ takes from a column, below which it is dropped
PATIENCE = 60  # iterations at one λ
MOMENTUM_AFTER = 8  # iterations; until then, over-relaxation alone does better
MOMENTUM_LAG = 2  # the weight is k / (k + this) at the kth step, as in Nesterov's method
LEAST_START = 8  # columns; fewer can miss the leading direction
VECTOR = 8  # widths in between cost as much as the next multiple
# A row's best step length changes slowly, and a long row's hardly at all, so at first it is kept.
# Kept for longer, or kept though it is long, it would let the row's stiffest direction grow.
SEARCH_PERIOD, LONG_ROW, KEEP_UNTIL, LONG_STEP = 3, 4, 6, 1.3
# After this many iterations of unbroken momentum, every other search is left out. If the momentum
# then breaks, that ends for good: rows with barely enough entries would break it again and again.
STEADY = 12
MOST_RELAXATION = 1.9  # at 2 a step gains nothing

Trail = list[np.ndarray]  # a factor, followed by its last value while there is momentum


@mcbench.solver("accelerated-als", final_svd=False, distributed=True)
def accelerated_als(
    problem: mcbench.Problem, *, relaxation: float = 1.4, momentum: float = 0.995
) -> Iterator[mcbench.Factors]:
    """Row-wise preconditioned steps with a proximal step on the singular values. The default."""
    if not (0 < relaxation < 2 and 0 <= momentum < 1):
        raise mcbench.InputError("relaxation must lie between 0 and 2, and momentum in [0, 1)")
    rows, cols = Side(problem.matrix), Side(problem.matrix.T)
    core, rounding = Core(problem, rows, cols, relaxation), 4 * np.finfo(problem.dtype).eps
    a, b = core.start()
    before, age, may_keep, may_reuse = np.inf, 0, True, True
    for iteration in itertools.count(1):
        yield mcbench.Factors(a[0][:, : core.live], b[0][:, : core.live])
        weight = min(momentum, age / (age + MOMENTUM_LAG)) if len(a) == 2 else 0.0
        if iteration > MOMENTUM_AFTER and momentum:
            a, b, age = pushed(a, weight), pushed(b, weight), age + 1
        is_at_target = core.lam == problem.lam
        if may_keep and iteration <= KEEP_UNTIL and is_at_target:
            rows.searched = cols.searched = LONG_ROW if iteration % SEARCH_PERIOD == 1 else 1
        elif may_reuse and age >= STEADY and is_at_target and iteration % 2 == 0:
            rows.searched = cols.searched = 0  # any step may serve twice, as in cyclic descent
        else:
            rows.searched = cols.searched = np.inf
        b[0], objective = cols.descend(b[0], rows, a[0], core.lam, core.stretches(weight))
        if objective > before * (1 + rounding):  # the momentum hurt, or a kept step length did
            may_reuse = may_reuse and age < STEADY
            a, b, age, may_keep = a[:1], b[:1], 0, False
        has_core_step = core.is_due(iteration)
        while True:
            new_a, new_b = core.refit(a, b) if has_core_step else (a, b)
            stretches = core.stretches(weight)
            new_a[0], before = rows.descend(new_a[0], cols, new_b[0], core.lam, stretches)
            if not has_core_step or before <= objective * (1 + rounding) or not core.retreat():
                break
        a, b, may_keep = new_a, new_b, may_keep and before <= objective
        if core.lower_lam(objective - before):
            before = np.inf


def pushed(trail: Trail, weight: float) -> Trail:
    """Carry the factor on along its last move."""
    now = trail[0]
    if not weight:
        return [now, now]
    ahead = now - trail[1]
    ahead *= weight
    ahead += now
    return [ahead, now]


class Side:
    """The rows or the columns of X, with what one half-step can keep for the next."""

    def __init__(self, x: Matrix) -> None:
        self.x, self.counts = x, x.counts.astype(float)
        self.steps = np.zeros(x.shape[0])
        self.searched = np.inf  # rows with more entries than this for each unknown keep their step
        self.measured: Callable[[], np.ndarray | None] = lambda: None

    def squares(self, factor: np.ndarray) -> np.ndarray:
        """Return the factor's `column_squares`, which both half-steps need."""
        if self.measured() is not factor:
            self.measured, self.sums = weakref.ref(factor), column_squares(factor, self.counts)
        return self.sums

    def seen_count(self, factor: np.ndarray) -> float:
        """Return the mean count of the rows in which the factor's columns have their weight."""
        squares, weighted = self.squares(factor)
        return max(float((weighted / squares).sum()) / len(squares), 1e-3)

    def descend(
        self, a: np.ndarray, other: "Side", b: np.ndarray, lam: float, stretch: float | np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the new a, and twice the objective before the step."""
        if self.searched:
            self.steps *= (self.counts > self.searched * a.shape[1]) & (self.steps < LONG_STEP)
        squares, weighted = other.squares(b)
        moved, error = self.x.descend(a, b, weighted / self.x.nnz, lam, stretch, self.steps)
        return moved, error + lam * (squares + self.squares(a)[0]).sum()


class Core:
    """The proximal step on S in M = U S Vᵀ, with the λ and the number of columns that it sets."""

    def __init__(self, problem: mcbench.Problem, rows: Side, cols: Side, relaxation: float) -> None:
        self.rows, self.cols = rows, cols
        self.problem, self.lam, self.lam_max = problem, problem.lam, 0.0
        self.step_factor, self.live, self.step, self.steps = CORE_STEP, problem.rank, 1.0, 0
        self.density, self.weakest, self.waited = 1.0, 0.0, 0
        self.eps = float(np.finfo(problem.dtype).eps)
        self.full_steps = 0  # the latest steps in a row that left every column alive
        self.relaxation, self.relaxations = relaxation, np.zeros(0)  # the latter for each column

    def start(self) -> tuple[Trail, Trail]:
        x, (a, b) = self.problem.matrix, self.problem.start
        if self.problem.is_warm:
            return self.refit([a], [b])
        # From the zero-filled matrix's leading subspaces, since a random start can run off.
        if (width := min(LEAST_START, *x.shape)) > a.shape[1]:
            a = self.with_probes(a, width, 1)[0]
        elif self.problem.lam and 8 * (spare := a.shape[1] % VECTOR) <= a.shape[1]:
            a = a[:, : a.shape[1] - spare]  # they would cost a whole vector, and can join later
        b = orthonormal(x.T @ (x @ orthonormal(x.T @ a)))
        del a
        return self.refit([x @ b], [b], from_zero=True)

    def refit(self, a: Trail, b: Trail, from_zero: bool = False) -> tuple[Trail, Trail]:
        """Return balanced factors after the step. From zero, a must be X b."""
        x, left, right = self.problem.matrix, basis(a[0]), basis(b[0])
        if from_zero:
            core, gradient = np.zeros_like(left.r), left.r @ right.to_q
        else:
            core = left.r @ right.r.T
            partner = a[0] if right.columns is b[0] else left.times(core @ right.to_q.T)
            gradient = gram(left.columns, x.residual_product(partner, right.columns))
            gradient = left.to_q.T @ gradient @ right.to_q
        if left.columns is not a[0] or right.columns is not b[0]:
            a, b = [left.columns], [right.columns]
        density = self.density = self.rows.seen_count(a[0]) * self.cols.seen_count(b[0]) / x.nnz
        step = self.step = max(self.step_factor / density, 1.0)
        self.step_factor, self.steps = min(1.05 * self.step_factor, CORE_STEP), self.steps + 1
        u, values, v = small_svd(core + step * gradient, self.eps)
        if self.steps == 1:  # the residual's norm, which from zero is λ_max
            self.lam_max = values[0] / step if from_zero else small_svd(gradient)[1][0]
            first = FIRST_LAM * self.lam_max
            self.lam = max(min(first, self.noise_level()) if from_zero else first, self.lam)
        d = values - step * self.lam
        floor = self.eps**1.25 * max(step * self.lam, 1e-6 * values[0])
        self.live = int(np.count_nonzero(d[: self.problem.rank] > floor))
        self.weakest = d[max(self.live - 1, 0)] * density
        is_full = self.live == self.problem.rank and self.lam == self.problem.lam
        self.full_steps = self.full_steps + 1 if is_full else 0
        width = self.width(len(d))
        sizes = np.full(width, floor)
        sizes[: len(d)] = np.maximum(d[:width], floor)
        self.relaxations = self.optimal_relaxations(
            self.lam / (self.lam + density * sizes + 1e-300)
        )
        root = np.sqrt(np.maximum(d, floor))[:width]
        to_a, to_b = left.to_q @ (u[:, :width] * root), right.to_q @ (v[:, :width] * root)
        a, b = [multiply(side, to_a) for side in a], [multiply(side, to_b) for side in b]
        if width > len(d):
            return self.with_probes(a[0], width, floor), self.with_probes(b[0], width, floor)
        return a, b

    def is_due(self, iteration: int) -> bool:
        is_bound = self.full_steps * CORE_PERIOD >= BOUND_PERIOD
        return iteration % (BOUND_PERIOD if is_bound else CORE_PERIOD) == 0

    def stretches(self, momentum: float) -> float | np.ndarray:
        if momentum:  # both at full strength would make the fastest modes oscillate and grow
            return 1 + (self.relaxation - 1) * (1 - momentum)
        return self.relaxations

    def optimal_relaxations(self, rates: np.ndarray) -> np.ndarray:
        """Return each column's over-relaxation, from its rate μ.

        A half-step leaves about the share μ = λ / (λ + density · d) of a column's error, for which
        Young's optimal factor is 2 / (1 + √(1 − μ²)). That is kept within half of `relaxation`'s
        excess over 1, either way. The lower end stands for the error of solving a row by one step.
        It vanishes as the matrix fills, and grows as a line's unknowns near its number of entries.
        """
        x, excess = self.problem.matrix, self.relaxation - 1
        if excess <= 0:
            return np.full(len(rates), self.relaxation)
        crowding = self.live * max(x.shape) / x.nnz
        least = 1 + excess * min(max((1 - self.density) / 2, crowding), 1)
        most = min(1 + 1.5 * excess, max(MOST_RELAXATION, self.relaxation))
        return np.minimum(np.maximum(2 / (1 + np.sqrt(1 - rates**2)), least), most)

    def noise_level(self) -> float:
        """Return the spectral norm that the gaps alone give data of this size.

        A λ above it admits no column that only fits the pattern of the gaps. The norm of a random
        matrix is about that of its longest row plus that of its longest column (Bandeira and van
        Handel, 2016).
        """
        x = self.problem.matrix
        variance = x.energy / x.nnz * (1 - x.nnz / x.shape[0] / x.shape[1])
        return variance**0.5 * (self.rows.counts.max() ** 0.5 + self.cols.counts.max() ** 0.5)

    def retreat(self) -> bool:
        """Shorten the next step, unless the last was 1, which cannot raise the objective."""
        if self.step > 1:
            self.step_factor /= 2
        return self.step > 1

    def lower_lam(self, gain: float) -> bool:
        """Continuation: lower λ towards the problem's, once a half-step gains little at this one.

        Any sooner, needless columns would appear, and under a small λ they take long to die.
        """
        target, self.waited = self.problem.lam, self.waited + 1
        is_settled = gain * self.density < (SETTLED * self.lam) ** 2 * max(self.live, 1)
        if self.lam == target or not (is_settled or self.waited >= PATIENCE):
            return False
        is_negligible = self.live == self.problem.rank and self.lam < NEGLIGIBLE * self.weakest
        lam, self.waited = LAM_DECAY * self.lam, 0
        self.lam = target if is_negligible or lam < max(target, LAST_LAM * self.lam_max) else lam
        return True

    def width(self, now: int) -> int:
        """Return the number of columns worth carrying: the live ones and some probes."""
        # Early counts of live columns are too low, so early margins are wide.
        margin = 2 + self.live // 16 + self.live // self.steps**2
        wanted = min(-(-(self.live + margin) // VECTOR) * VECTOR, self.problem.rank)
        if wanted > now:
            return wanted if self.live + 2 > now else now
        is_early = self.steps == 1 or self.lam > self.problem.lam
        return min(now, self.problem.rank) if is_early else wanted

    def with_probes(self, factor: np.ndarray, width: int, size: float) -> Trail:
        probes = self.problem.rng.standard_normal((len(factor), width - factor.shape[1]))
        return [np.hstack([factor, probes * np.sqrt(size / len(factor))], dtype=factor.dtype)]
