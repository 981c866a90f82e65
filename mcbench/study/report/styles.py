"""Each solver's colour and dash."""

from ...charts import PALETTE
from ..results.folder import Results

# A built-in solver has the same colour in every report.
_USUAL = (
    "softimpute-als",
    "als",
    "softimpute",
    "accelerated-als",
    "hardimpute",
    "cmfrec",
    "r-softimpute",
)
_DASHES = ([1, 0], [6, 3], [2, 2], [8, 2, 2, 2])


def solver_styles(results: Results) -> dict[str, tuple[str, list[int]]]:
    """Return each solver's colour and dash. Variants of one plugin differ in the dash."""
    plugins = list(results.record.solvers.values())
    taken = {name: colour for name, colour in zip(_USUAL, PALETTE, strict=False) if name in plugins}
    free = [colour for colour in reversed(PALETTE) if colour not in taken.values()] or PALETTE
    others = [name for name in dict.fromkeys(plugins) if name not in taken]
    taken |= {name: free[k % len(free)] for k, name in enumerate(others)}
    styles: dict[str, tuple[str, list[int]]] = {}
    for label, plugin in results.record.solvers.items():
        earlier = sum(colour == taken[plugin] for colour, _ in styles.values())
        styles[label] = taken[plugin], _DASHES[earlier % len(_DASHES)]
    return styles
