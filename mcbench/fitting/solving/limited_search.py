"""Chooses λ and a limit on the rank together, for a problem whose convex optimum is costly.

Under the λ that predicts best, most of the optimum's directions fit noise, and they take nearly
all the time. A limit on the rank keeps them out instead, which lets λ fall further and so shrink
the true directions less. The search adjusts λ and the limit by turns, until neither helps. Many
weak directions can together be worth more than that, so it then looks along the convex path.
"""

from ...matrix.factors import SVD
from .held_out import LEAST_GAIN, PATH_RATIO, HeldOut, Trial
from .solve import roomier

_LAM_RATIO = 0.6  # under a limit the error is flat in λ, so finer steps would gain nothing
_APPROACH_RATIO = 0.25  # two or three such steps lead from λ_max to the noise
_STEEP = 0.03  # a long step's gain, as a share of the error, after which another is taken
_WORTH_A_ROUND = 1e-3  # the least gain for which the rank is adjusted again, or the path followed
# What the rest of the convex path may gain, in multiples of its last step's gain. The loss to
# shrinkage goes as λ², which makes it 0.8² / (1 − 0.8²) = 1.8, and more if true directions have yet
# to come. Once noise floods in, the best λ is near, and about one step's gain is left.
_AHEAD, _AHEAD_IN_NOISE = 2.5, 1.0


class LimitedSearch:
    """A local search from one trial."""

    def __init__(self, data: HeldOut, start: Trial) -> None:
        self.data, self.best = data, start
        self.most = min(data.space.x.shape)

    @property
    def has_levelled(self) -> bool:
        """Whether the best λ lies above the least that may be tried."""
        return self.best.lam * _APPROACH_RATIO > self.data.least_lam

    def run(self) -> Trial:
        self._approach()
        while True:
            self._adjust_rank()
            before = self.best.error
            if not self._walks_lam(_LAM_RATIO):
                self._walks_lam(1 / _LAM_RATIO)
            if self.best.error >= (1 - _WORTH_A_ROUND) * before:
                break
        self._follow_convex_path()
        return self.best

    def _approach(self) -> None:
        """Lower λ in long steps, until the limit binds and the error levels off or rises.

        Before it binds, the directions may be those of wild lines, with the signal still to come.
        """
        now = self.best
        while (lam := now.lam * _APPROACH_RATIO) > self.data.least_lam:
            before, now = now, self._sketch(lam, now.limit, now.svd)
            self._takes(now)
            if now.binds and now.error > before.error * (1 - _STEEP):
                break

    def _walks_lam(self, ratio: float) -> bool:
        """Multiply λ by the ratio for as long as that helps, and say whether it did."""
        start = self.best
        while (lam := self.best.lam * ratio) > self.data.least_lam:
            if not self._takes(self._sketch(lam, start.limit, self.best.svd)):
                break
        return self.best is not start

    def _adjust_rank(self) -> None:
        """Drop the directions that predict nothing, or else add more."""
        if self.best.rank and not self._cuts(self.best):
            while self._widens():
                pass

    def _widens(self) -> bool:
        """Try a wider limit. Say whether it is the best now, so that a still wider one may be."""
        before, limit = self.best, min(roomier(self.best.limit), self.most)
        if not before.binds or limit == before.limit:
            return False
        wider = self._sketch(before.lam, limit, before.svd)
        if not self._takes(wider):
            self._cuts(wider)
            return False
        # The newest columns are the least settled, so a cut that gains little beside them can wait.
        return not self._cuts(wider, least_gain=(1 - wider.error / before.error) / 8)

    def _cuts(self, trial: Trial, least_gain: float = LEAST_GAIN) -> bool:
        cut = self.data.best_cut(trial)
        is_known = cut.rank == self.best.limit and trial is not self.best
        if cut.gain < least_gain or is_known:
            return False
        return self._takes(self._sketch(trial.lam, cut.rank, trial.svd.leading(cut.rank)))

    def _follow_convex_path(self) -> None:
        """Go down it from where the limit begins to bind, for as long as it promises to be better.

        The rank may grow only so much in a step, which bounds the cost of meeting the noise.
        """
        limited, to_beat = self.best, (1 - _WORTH_A_ROUND) * self.best.error
        lam = max(self.data.next_value(limited), limited.lam)
        now = self._sketch(lam, min(roomier(limited.rank), self.most), limited.svd)
        if now.error < to_beat:
            self._takes(now)
        while (lam := lam * PATH_RATIO) > self.data.least_lam:
            limit = min(roomier(now.limit if now.binds else now.rank), self.most)
            before, now = now, self.data.sketch(lam, limit, now.svd, rival=now)
            if now.error < to_beat:
                self._takes(now)
            gain = before.error - now.error
            promise = now.error - gain * (_AHEAD_IN_NOISE if now.binds else _AHEAD)
            if gain < LEAST_GAIN * now.error or promise > to_beat:
                break

    def _sketch(self, lam: float, limit: int, warm: SVD) -> Trial:
        return self.data.sketch(lam, limit, warm, rival=self.best)

    def _takes(self, trial: Trial) -> bool:
        """Keep the trial if it is the best. One of a lower rank need only be no worse."""
        needed = 0.0 if trial.rank < self.best.rank else LEAST_GAIN
        if trial.error >= (1 - needed) * self.best.error:
            return False
        self.best = trial
        return True
