"""`list`, `new` and `check`."""

import inspect
import keyword
import re
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from .. import registry
from ..atomic import write_text
from ..errors import DataUnavailableError, InputError, check_choice
from .display import show_table


def list_plugins(
    files: Annotated[list[Path] | None, typer.Argument(help="Plugin files to list too.")] = None,
) -> None:
    """List the solvers and datasets with their options, and the bundled configs."""
    from ..study.config.bundled import bundled_configs

    for file in files or []:
        load_plugins(file)
    for kind in (registry.solvers, registry.datasets, registry.metrics):
        rows = [[plugin.name, _about(plugin), _options(plugin)] for plugin in kind.all()]
        rows += [[module, f"Skipped: {reason}", ""] for module, reason in kind.broken.items()]
        if rows:
            show_table(f"{kind.kind.capitalize()}s", ["name", "what it is", "options"], rows)
    print(f"\nBundled configs: {', '.join(bundled_configs())}")


def _about(plugin: registry.Plugin) -> str:
    credit = isinstance(plugin, registry.Dataset) and plugin.credit and f"Credit: {plugin.credit}."
    obstacle = plugin.obstacle()
    return " ".join(
        filter(None, [plugin.summary, credit or "", obstacle and f"Unavailable: {obstacle}."])
    )


def _options(plugin: registry.Plugin) -> str:
    return ", ".join(
        f"{name} (required)"
        if option.default is inspect.Parameter.empty
        else f"{name}={option.default}"
        for name, option in plugin.options.items()
    )


def load_plugins(file: Path) -> list[registry.Plugin]:
    try:
        return registry.load_file(file)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{file} cannot be imported: {type(error).__name__}: {error}") from None


def new(
    kind: Annotated[str, typer.Argument(help="What to make: solver.")],
    name: Annotated[str, typer.Argument(help="Its name, such as my-method.")],
) -> None:
    """Write a working solver plugin, and a config that races it."""
    check_choice("kind", kind, ("solver",))
    function = re.sub(r"[.-]", "_", name).lower()
    is_reserved = keyword.iskeyword(function) or function in ("np", "numpy", "mcbench")
    if not re.fullmatch(r"[A-Za-z][\w.-]*", name, re.ASCII) or is_reserved:
        raise InputError(
            f"{name!r} cannot name a solver; use letters, digits and -, as in my-method"
        )
    if registry.solvers.has(name):
        raise InputError(f"the solver name {name!r} is taken; choose another")
    files = {Path(f"{function}.py"): "new_solver.txt", Path(f"{function}.yaml"): "new_study.txt"}
    for file in files:
        if file.exists():
            raise InputError(f"{file} exists; move it, or choose another name")
    for file, template in files.items():
        text = (Path(__file__).parent / template).read_text("utf-8")
        write_text(file, Template(text).substitute(name=name, function=function))
    print(f"Wrote {function}.py and {function}.yaml. Next:")
    print(f"  mcbench check {function}.py\n  mcbench run {function}.yaml")


def check(file: Annotated[Path, typer.Argument(help="A plugin file.")]) -> None:
    """Run the contract tests on the plugins in a file."""
    from ..study.contracts import BrokenContractError, contracts_for

    plugins, failures = load_plugins(file), 0
    if not plugins:
        raise InputError(
            f'{file} defines no plugin; decorate a function with @mcbench.solver("name")'
        )
    for plugin in plugins:
        if reason := plugin.obstacle():
            print(f"skipped  {plugin.name}: {reason}")
            continue
        for contract in contracts_for(plugin):
            title = f"{plugin.name} {contract.__name__.replace('_', ' ')}"
            try:
                contract(plugin)
                print(f"passed   {title}")
            except DataUnavailableError as error:
                print(f"skipped  {title}: {error}")
            except BrokenContractError as error:
                failures += 1
                print(f"FAILED   {title}: {error}")
            except Exception as error:
                failures += 1
                print(f"FAILED   {title}: {registry.explain(error)}")
                break  # the rest would only repeat it
    raise typer.Exit(1 if failures else 0)
