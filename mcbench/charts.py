"""What all charts share: colours, style and export."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from .atomic import replacing
from .errors import InputError

Spec = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for their yellow.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#777777"]
STYLE = {
    "axis": {"gridColor": "#e9ecef", "labelFontSize": 11, "titleFontWeight": "normal"},
    "title": {"anchor": "start", "fontSize": 13},
    "view": {"stroke": None},
}


def script_json(value: Any) -> str:
    """Return JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


@cache
def vega_bundle() -> str:
    import vl_convert

    return vl_convert.javascript_bundle()  # type: ignore[call-arg]


def save_chart(spec: Spec, path: Path) -> None:
    import vl_convert

    renderers = {
        ".svg": lambda: vl_convert.vegalite_to_svg(spec).encode(),
        ".png": lambda: vl_convert.vegalite_to_png(spec, scale=2),
        ".pdf": lambda: vl_convert.vegalite_to_pdf(spec),
        ".html": lambda: vl_convert.vegalite_to_html(spec, bundle=True).encode(),
    }
    if path.suffix.lower() not in renderers:
        raise InputError(f"cannot tell how to draw {path}: end it in {', '.join(renderers)}")
    with replacing(path) as scratch:
        scratch.write_bytes(renderers[path.suffix.lower()]())


def path_chart(table: Any) -> Any:
    """Return an Altair chart of a path's errors, against λ or, if that is fixed, the rank."""
    import altair as alt

    errors = {"train_rmse": "training", "validation_rmse": "validation"}
    points = table.rename(columns=errors).melt(
        ["lam", "rank"], [errors[name] for name in errors if name in table], "error", "RMSE"
    )
    scale = alt.Scale(type="log" if table.lam.min() > 0 else "linear", reverse=True, nice=False)
    x = alt.X("lam", title="λ", scale=scale) if table.lam.nunique() > 1 else alt.X("rank")
    lines = alt.Chart(points, width=420, height=260).mark_line(point=True)
    return lines.encode(
        x,
        alt.Y("RMSE", scale=alt.Scale(zero=False)),
        alt.Color("error", scale=alt.Scale(range=PALETTE), title=None),
        tooltip=["lam", "rank", "RMSE"],
    ).configure(**STYLE)
