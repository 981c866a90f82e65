"""Combines the analyses of several imputations by the rules of Rubin (1987)."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from ...errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EXPECTED = "the analysis must return (estimates, variances), or a fitted model of statsmodels"


def pooled(results: Iterable[Any], level: float) -> "pd.DataFrame":
    """With m results, the variance is T = W + (1 + 1/m) B: that within them, and that between.

    The degrees of freedom are those of Barnard and Rubin (1999).
    """
    import pandas as pd

    estimates, variances, freedoms = zip(*map(_read, results), strict=True)
    names, m = estimates[0].index, len(estimates)
    if not all(one.index.equals(names) for one in estimates):
        raise InputError("the analysis gave different estimates for different draws; fix its terms")
    values, within = np.array(estimates, float), np.mean(variances, axis=0)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = within + between
    missing = np.divide(between, total, out=np.zeros(len(total)), where=total > 0)
    inverse_freedom = missing**2 / (m - 1)
    if np.isfinite(complete := min(freedoms)):
        observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
        inverse_freedom += 1 / observed.clip(1e-3)
    mean, se = values.mean(axis=0), np.sqrt(total)
    half = se * stdtrit(1 / inverse_freedom.clip(1e-9), (1 + level) / 2)
    return pd.DataFrame(
        {"estimate": mean, "se": se, "low": mean - half, "high": mean + half}, names
    )


def _read(result: Any) -> tuple["pd.Series", np.ndarray, float]:
    """Return one result's estimates, their variances and its degrees of freedom."""
    import pandas as pd

    freedom = np.inf
    if hasattr(result, "params") and hasattr(result, "bse"):
        if getattr(result, "use_t", True):
            freedom = float(getattr(result, "df_resid", np.inf))
        result = result.params, np.square(result.bse)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"{_EXPECTED}; got {result!r:.60}")
    try:
        estimates, variances = pd.Series(result[0], dtype=float), result[1]
        are_named = not isinstance(estimates.index, pd.RangeIndex)
        if are_named and isinstance(variances, Mapping | pd.Series):
            variances = pd.Series(variances)[estimates.index]
        elif are_named and isinstance(variances, pd.DataFrame):
            variances = variances.loc[estimates.index, estimates.index]
        variances = np.atleast_1d(np.asarray(variances, float))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"{_EXPECTED}; what it gave are no such numbers ({error})") from None
    if variances.shape == (len(estimates),) * 2:
        variances = variances.diagonal()
    if variances.shape != estimates.shape:
        raise InputError(
            f"{_EXPECTED}; got {len(estimates)} estimates and {variances.size} variances"
        )
    is_bad = ~np.isfinite(estimates.to_numpy()) | ~(np.isfinite(variances) & (variances >= 0))
    if is_bad.any():
        k = int(is_bad.argmax())
        raise InputError(
            f"the analysis gave {estimates.iloc[k]} with variance {variances[k]} for "
            f"{estimates.index.tolist()[k]!r}; both must be finite, and no variance negative"
        )
    return estimates, variances, freedom
