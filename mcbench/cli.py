"""The `mcbench` command."""

import sys
import warnings
from typing import Annotated, Any

import typer

from .commands import imputing, matrices, plugins, studies
from .errors import FitWarning, InputError, MissingExtraError, SolverError
from .version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    studies.run,
    studies.report,
    studies.compare,
    imputing.impute,
    matrices.complete,
    matrices.predict,
    matrices.svd,
    plugins.new,
    plugins.check,
):
    app.command()(command)
app.command("list")(plugins.list_plugins)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"mcbench {__version__}")
        raise typer.Exit


@app.callback()
def _mcbench(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Complete matrices fast, and compare the solvers that do it."""


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "" if category is FitWarning else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        # Redirected output is data, whose labels a narrow code page would turn into question marks.
        # On a terminal, λ and × must not crash it.
        encoding = "utf-8" if stream is sys.stdout and stream and not stream.isatty() else None
        getattr(stream, "reconfigure", lambda **_: None)(encoding=encoding, errors="replace")
    try:
        app(prog_name="mcbench")
    except (InputError, MissingExtraError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: out of memory; lower the rank, or use a larger machine", file=sys.stderr)
        sys.exit(2)
