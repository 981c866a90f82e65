"""The one-way imports, and the public surface that releases promise to keep."""

import ast
import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pytest
import typer
from conftest import ROOT, python

import mcbench
from mcbench import plugin, registry
from mcbench.cli import app
from mcbench.matrix.whole import Dense
from mcbench.study import schema

BASE = {"errors", "atomic", "version", "progress", "charts", "registry"}
MAY_IMPORT = {
    "kernels": set(),
    "matrix": {"kernels", "errors"},
    "io": BASE | {"kernels", "matrix"},
    "fitting": BASE | {"kernels", "matrix"},
    "spark": BASE | {"kernels", "matrix", "fitting"},
    "study": BASE | {"kernels", "matrix", "fitting", "io", "spark"},
    "commands": BASE | {"matrix", "fitting", "io", "study"},
    **{name: {"errors", "atomic"} for name in sorted(BASE)},
}


def imported_parts(file):
    """Return the top-level parts of mcbench that a file imports."""
    package, parts = file.relative_to(ROOT).parts[:-1], set()
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = list(package[: len(package) - node.level + 1]) if node.level else []
            start += node.module.split(".") if node.module else []
            names = [[*start, alias.name] for alias in node.names]
        else:
            continue
        parts |= {name[1] for name in names if name[0] == "mcbench" and len(name) > 1}
        assert not any(name[0].startswith("mcbench_") for name in names)
    return parts


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    files = [*ROOT.glob(f"mcbench/{part}/*.py"), *ROOT.glob(f"mcbench/{part}.py")]
    assert files
    assert set().union(*map(imported_parts, files)) - {part} <= MAY_IMPORT[part]


def test_built_in_plugins_have_no_privileges():
    for file in [*ROOT.glob("solvers/*.py"), *ROOT.glob("datasets/*.py")]:
        assert imported_parts(file) <= {"plugin"}
        attributes = [
            n.attr for n in ast.walk(ast.parse(file.read_bytes())) if isinstance(n, ast.Attribute)
        ]
        assert {name for name in attributes if name.startswith("_")} <= {
            "__name__",
            "_load_libraries",
        }


def test_a_fit_imports_nothing_heavy():
    code = "import sys, mcbench; mcbench.complete([[1.0, 2.0]], 1); print(*sys.modules)"
    assert not {"pandas", "pyarrow", "sklearn", "altair", "pydantic"} & set(python(code).split())


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    public = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(public))


def members(name, thing):
    fields = (
        [field.name for field in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else []
    )
    for member in sorted({*dir(thing), *fields} - {*dir(()), *dir(Exception)}):
        if not member.startswith("_"):
            value = getattr(thing, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def public_surface():
    x = np.random.default_rng(0).random((12, 9))
    fit = mcbench.complete(x)
    instances = {
        "Fit": fit,
        "Fit.selection": fit.selection,
        "Fit.certify()": fit.certify(x),
        "Incomplete": mcbench.Incomplete.from_table(x),
        "Factors": mcbench.Factors(x, x),
        "Problem": mcbench.Problem(Dense(x), 1.0, 2, 0, 1, 1),
        "plugin.Matrix": plugin.Matrix,
        "biscale()": mcbench.biscale(x),
        "path()": mcbench.path(x, steps=1),
        "load_results()": mcbench.load_results(ROOT / "tests/formats/results-1"),
    }
    for module in (mcbench, plugin, mcbench.spark):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}{signature(value) if inspect.isfunction(value) else ''}"
    yield f"mcbench.SoftImpute{signature(mcbench.SoftImpute)}"
    for name, instance in instances.items():
        yield from members(name, instance)
    for kind in (registry.solvers, registry.datasets):
        for found in kind.all():
            if found.function.__module__.startswith(f"mcbench_{kind.kind}s"):
                yield f"{kind.kind} {found.name}{signature(found.function)}"
    for section in dict.fromkeys([schema.Config, schema.SolverEntry, *schema.SECTIONS.values()]):
        yield f"yaml {section.__name__}: {' '.join(section.model_fields)}"
    for name, command in typer.main.get_command(app).commands.items():
        flags = [
            flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-"
        ]
        yield f"command {name} {' '.join(flags)}".strip()


def test_the_public_surface_is_the_listed_one():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    listed = Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()
    assert list(public_surface()) == listed
