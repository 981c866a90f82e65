"""Pickles, which is how scikit-learn's pipelines are stored."""

import copy
import pickle
import pickletools
from enum import Enum

import numpy as np
import oracle
import pandas as pd
import pytest
from conftest import ROOT, python
from numpy.testing import assert_allclose, assert_array_equal

import mcbench


class Colour(Enum):
    RED, GREEN, BLUE = range(3)


def named_modules(data):
    texts = (argument for _, argument, _ in pickletools.genops(data) if isinstance(argument, str))
    return {text for text in texts if text.partition(".")[0] == "mcbench"}


def test_an_unversioned_imputer_opens_in_a_new_process():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    file = ROOT / "tests/formats/pickle-0-imputer.pkl"
    assert len(named_modules(file.read_bytes())) == 9
    code = """
import pickle, sys, numpy as np
stored = pickle.load(open(sys.argv[1], "rb"))
imputer = stored["imputer"]
for imputer in (imputer, pickle.loads(pickle.dumps(imputer))):
    np.testing.assert_allclose(imputer.transform(stored["table"]), stored["filled"], rtol=1e-9)
print(type(imputer.fit_), len(imputer.fit_.history) == imputer.n_iter_)
"""
    assert python(code, file) == "<class 'mcbench.Fit'> True\n"


def test_other_unversioned_objects_open_whole():
    stored = pickle.loads((ROOT / "tests/formats/pickle-0-others.pkl").read_bytes())
    x, fit = stored["incomplete"], stored["fit"]
    assert_allclose(fit.predict(["r1", "r2"], [10, 12]), stored["predicted"], rtol=1e-12)
    assert fit.certify(x).gap == pytest.approx(stored["certificate"].gap)
    assert list(fit.history)[-1] == "rank"
    assert_allclose(np.nanstd(stored["standardiser"].transform(x).to_numpy(), axis=0), 1)
    assert stored["svd"].parts.estimate.objective.uses_every_cell


def test_a_new_pickle_names_only_public_classes():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    x = oracle.low_rank(30, 6)
    imputer = mcbench.SoftImpute().fit(x)
    data = pickle.dumps(imputer)
    assert named_modules(data) == {"mcbench"}
    assert_array_equal(pickle.loads(data).transform(x), imputer.transform(x))


def test_a_pickle_keeps_labels_that_a_file_cannot():
    x = pd.DataFrame(oracle.low_rank(20, 3, 1), columns=list(Colour))
    fit = mcbench.complete(x, 0.5)
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert twin.fill(x).equals(fit.fill(x)) and repr(twin) == repr(fit)


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("mcbench.fitting.model.storage.FORMAT_VERSION", 99)
        data = pickle.dumps(mcbench.complete(oracle.low_rank(20, 3, 1), 0.5))
    with pytest.raises(mcbench.InputError, match=r"format version 99.*upgrade"):
        pickle.loads(data)
