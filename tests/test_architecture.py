"""The one-way imports, and the public surface that releases promise to keep."""

import ast
import dataclasses
import graphlib
import inspect
import re
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import typer
from conftest import ROOT, python

import mcbench
from mcbench import objectives, plugin, registry
from mcbench.cli import app
from mcbench.matrix.whole import Dense
from mcbench.study.config import schema

# Attributes through which mcbench's own modules reach a public object's contents.
INTERNAL = {
    "Fit.axes",
    "Fit.parts",
    "Incomplete.axes",
    "Incomplete.cells",
    "Incomplete.context",
    "Incomplete.csr",
    "Incomplete.depth",
    "Incomplete.is_table",
    "Posterior.axes",
    "Posterior.parts",
    "load_results().record",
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


def test_no_modules_import_each_other():
    """import-linter checks the layers; this finds a circle anywhere, also within one folder."""
    grimp = pytest.importorskip("grimp", reason="needs the extra dev")
    graph = grimp.build_graph("mcbench", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_the_wheel_gets_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {file.parent.relative_to(ROOT) for file in ROOT.glob("mcbench/**/*.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed["packages"])


def test_no_folder_holds_more_than_16_modules():
    sizes = Counter(file.parent for file in ROOT.glob("mcbench/**/*.py"))
    assert len(sizes) > 10 and max(sizes.values()) <= 16


def test_only_the_objectives_know_their_names():
    files = {*ROOT.glob("mcbench/**/*.py")} - {*ROOT.glob("mcbench/objectives/*.py")}
    nodes = [(file, n) for file in files for n in ast.walk(ast.parse(file.read_bytes()))]
    tests = [(file, n) for file, n in nodes if isinstance(n, ast.Compare | ast.MatchValue)]
    assert tests and not [
        f"{file.name}:{test.lineno}"
        for file, test in tests
        if any(getattr(part, "value", None) in objectives.NAMES for part in ast.walk(test))
    ]


def test_built_in_plugins_have_no_privileges():
    for file in [*ROOT.glob("solvers/*.py"), *ROOT.glob("datasets/*.py")]:
        assert imported_parts(file) <= {"plugin"}
        attributes = [
            n.attr for n in ast.walk(ast.parse(file.read_bytes())) if isinstance(n, ast.Attribute)
        ]
        pythons_own = {"__name__", "__cause__", "__context__", "__suppress_context__"}
        assert {name for name in attributes if name.startswith("_")} <= pythons_own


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
        if not member.startswith("_") and f"{name}.{member}" not in INTERNAL:
            value = getattr(thing, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def public_instances():
    x = np.random.default_rng(0).random((12, 9))
    fit = mcbench.complete(x)
    return {
        "Fit": fit,
        "Posterior": mcbench.impute(x),
        "Fit.selection": fit.selection,
        "Fit.certify()": fit.certify(x),
        "Incomplete": mcbench.Incomplete.from_table(x),
        "Factors": mcbench.Factors(x, x),
        "Problem": mcbench.Problem(Dense(x), 1.0, 2, 0, 1, 1),
        "PredictionProblem": mcbench.PredictionProblem(Dense(x), 0, 2, 0, 1, 1, train=x, cells=x),
        "plugin.Matrix": plugin.Matrix,
        "plugin.StoredResidual": plugin.StoredResidual,
        "plugin.TangentSpace": plugin.TangentSpace,
        "biscale()": mcbench.biscale(x),
        "path()": mcbench.path(x, steps=1),
        "load_results()": mcbench.load_results(ROOT / "tests/formats/results-1"),
    }


def public_surface():
    for module in (mcbench, plugin, mcbench.spark):
        for name in sorted(module.__all__, key=lambda name: name != "__version__"):
            value = getattr(module, name)
            yield f"{module.__name__}.{name}{signature(value) if inspect.isfunction(value) else ''}"
    yield f"mcbench.SoftImpute{signature(mcbench.SoftImpute)}"
    yield f"mcbench.BayesianImputer{signature(mcbench.BayesianImputer)}"
    for name, instance in public_instances().items():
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


def test_every_public_function_documents_each_argument():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    modules = mcbench, plugin, mcbench.spark
    found = [getattr(module, name) for module in modules for name in module.__all__]
    for thing in public_instances().values():
        kind = thing if inspect.isclass(thing) else type(thing)
        found += [getattr(kind, name) for name in dir(kind) if not name.startswith("_")]
    functions = [f for f in found if inspect.isfunction(f) or inspect.ismethod(f)]
    assert len(functions) > 50
    for function in [*functions, mcbench.SoftImpute, mcbench.BayesianImputer]:
        heads = re.findall(r"(?m)^([\w, ]+): ", inspect.getdoc(function) or "")
        explained = {"self", *", ".join(heads).split(", ")}
        assert set(inspect.signature(function).parameters) <= explained, function
