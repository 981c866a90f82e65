"""The options of a fit: each one's default and meaning, for every entry point that takes it."""

import inspect
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

Documented = TypeVar("Documented")


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True)
class FitOptions:
    """A signature takes its defaults from here, and passes on `FitOptions.among(locals())`."""

    lam: float | None = _option(None, "The penalty λ. By default it is chosen on held-out entries.")
    rank: int | None = _option(
        None, "The most that the solution's rank may be. By default it grows as needed."
    )
    solver: str = _option("accelerated-als", "A solver's name, as `mcbench list` shows them.")
    center: str | None = _option(None, 'Subtract the means of "rows", "columns" or "both" first.')
    scale: str | None = _option(None, 'Divide by the spreads of "rows", "columns" or "both" first.')
    shrink: float = _option(
        0.0, "Pull each centre towards the overall mean, as this many more entries there would."
    )
    tol: float = _option(
        1e-5, "Stop when ‖M_new − M_old‖² / ‖M_old‖² is below this. With 0, run every iteration."
    )
    max_iter: int = _option(1000, "The most iterations to run.")
    warm_start: Any = _option(None, "An earlier fit to start from, matched by label.")
    dtype: Any = _option(
        None, "The working precision. By default it is float32, then float64 if `tol` needs it."
    )
    seed: int = _option(0, "The seed of the random start, and of the held-out entries.")
    threads: int | None = _option(None, "The number of threads. By default, all cores.")
    options: Mapping[str, Any] | None = _option(None, "The solver's own keyword options.")
    trace: bool = _option(
        False, "Also record each iteration's objective and rank in `history`, which takes time."
    )

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> "FitOptions":
        """Return the options among a call's arguments, with the defaults for the rest."""
        return cls(**{name: arguments[name] for name in MEANINGS if name in arguments} | others)


MEANINGS: dict[str, str] = {
    option.name: option.metadata["meaning"] for option in fields(FitOptions)
}
SVD_TOL = 1e-9  # close singular values converge slowly, so the change must be small


def documents_options(entry: Documented) -> Documented:
    """End the docstring with the meaning of each option that it does not explain itself."""
    text = inspect.cleandoc(entry.__doc__ or "")
    for name in inspect.signature(entry).parameters:  # type: ignore[arg-type]
        if name in MEANINGS and f"\n{name}: " not in text:
            text += "\n" + textwrap.fill(f"{name}: {MEANINGS[name]}", 96, subsequent_indent="    ")
    entry.__doc__ = text
    return entry
