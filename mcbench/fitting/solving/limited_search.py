"""Chooses λ and a limit on the rank together, for a problem whose convex optimum is costly.

Under the λ that predicts best, most of the optimum's directions fit noise, and they take nearly
all the time. A limit on the rank keeps them out instead, which lets λ fall further and so shrink
the true directions less. The search adjusts λ and the limit by turns, until neither helps. Many
weak directions can together be worth more than that, so it then looks along the convex path.
"""

from ...matrix.factors import SVD
from .held_out import PATH_RATIO, HeldOut, Trial
from .solve import roomier

_LAM_RATIO, _LONG_RATIO = 0.6, 0.25  # the longer step is for an error that is still steep
_STEEP = 0.03  # a step's gain, as a share of the error
_LEAST_GAIN = 2e-4  # of the error; less is not worth a further fit, nor a higher rank
_WORTH_A_PATH = 1e-3  # likewise for the convex path, whose fits cost the most
# What the rest of that path may gain, in multiples of its last step's gain. The loss to shrinkage
# goes as λ², which makes it 0.8² / (1 − 0.8²) = 1.8, and more if true directions have yet to come.
# Once noise floods in, the best λ is near, and about one step's gain is left.
_AHEAD, _AHEAD_IN_NOISE = 2.5, 1.0


class LimitedSearch:
    """A local search from one trial, whose limit on the rank was `limit`."""

    def __init__(self, data: HeldOut, start: Trial, limit: int, least_lam: float) -> None:
        self.data, self.best, self.limit, self.least_lam = data, start, limit, least_lam
        self.most = min(data.space.x.shape)

    def run(self) -> None:
        self._lower_lam(_LONG_RATIO if self.best.rank < self.limit else _LAM_RATIO)
        while self._adjust_rank() and (self._lower_lam(_LAM_RATIO) or self._raise_lam()):
            pass
        self._follow_convex_path()

    def _lower_lam(self, ratio: float) -> bool:
        """Say whether it helped. Until the limit binds, the signal may still lie below λ."""
        start = now = self.best
        while (lam := now.model.lam * ratio) > self.least_lam:
            before, now = now, self._fit(lam, self.limit, now.model.svd)
            is_full = now.rank == self.limit
            if self._takes(now, self.limit):
                if is_full and now.error > (1 - _STEEP) * before.error:
                    ratio = _LAM_RATIO
            elif is_full and ratio == _LONG_RATIO:
                now, ratio = self.best, _LAM_RATIO  # the long step may have passed the best λ
            elif is_full or now.error > (1 + _LEAST_GAIN) * before.error:
                break
        return self.best is not start

    def _raise_lam(self) -> bool:
        start = self.best
        while self._tries(self.best.model.lam / _LAM_RATIO, self.limit, self.best.model.svd):
            pass
        return self.best is not start

    def _adjust_rank(self) -> bool:
        """Drop the directions that predict nothing, or else add more. Say whether that helped."""
        start = self.best
        if start.rank and not self._cuts(start):
            while self._widens():
                pass
        return self.best is not start

    def _widens(self) -> bool:
        """Try a wider limit. Say whether it is the best now, so that a still wider one may be."""
        before, limit = self.best, min(roomier(self.limit), self.most)
        if not before.rank == self.limit < limit:
            return False
        wider = self._fit(before.model.lam, limit, before.model.svd)
        is_better = self._takes(wider, limit)
        if is_better and self.data.best_cut(wider).gain < 1 - wider.error / before.error:
            return True
        return not self._cuts(wider) and is_better

    def _cuts(self, trial: Trial) -> bool:
        cut = self.data.best_cut(trial)
        is_known = cut.rank == self.limit and trial is not self.best
        if cut.gain < _LEAST_GAIN or is_known:
            return False
        return self._tries(trial.model.lam, cut.rank, trial.model.svd.leading(cut.rank))

    def _follow_convex_path(self) -> None:
        """Go down it from where the limit begins to bind, for as long as it promises to be better.

        The rank may about double in a step, which bounds the cost of the step that meets the noise.
        """
        lam, now, before = self.data.next_value(self.best), self.best, None
        lam = max(lam, self.best.model.lam)
        to_beat = (1 - _WORTH_A_PATH) * self.best.error
        while lam > self.least_lam:
            room = roomier(now.rank) if before else now.rank
            limit = min(roomier(room), self.most)
            now = self.data.fit(lam, limit, now.model.svd, grows=True)
            if now.error < to_beat:
                self._takes(now, limit)
            if before:
                gain = before.error - now.error
                promise = now.error - gain * (_AHEAD_IN_NOISE if now.model.binds else _AHEAD)
                if gain < _LEAST_GAIN * now.error or promise > to_beat:
                    break
            before, lam = now, lam * PATH_RATIO

    def _tries(self, lam: float, limit: int, warm: SVD) -> bool:
        return self._takes(self._fit(lam, limit, warm), limit)

    def _fit(self, lam: float, limit: int, warm: SVD) -> Trial:
        return self.data.fit(lam, limit, warm, grows=False)

    def _takes(self, trial: Trial, limit: int) -> bool:
        """Keep the trial if it is the best. One of a lower rank need only be no worse."""
        needed = 0.0 if trial.rank < self.best.rank else _LEAST_GAIN
        if trial.error >= (1 - needed) * self.best.error:
            return False
        self.best, self.limit = trial, limit
        return True
