"""On a costly problem, held-out entries limit the rank, unless the convex optimum is better."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcbench
from mcbench.fitting.api.outliers import is_swayed_by_outliers
from mcbench.fitting.options import FitOptions
from mcbench.fitting.solving import selection
from mcbench.fitting.solving.driver import Run
from mcbench.fitting.solving.held_out import HeldOut
from mcbench.fitting.solving.limited_search import LimitedSearch
from mcbench.fitting.solving.solve import solve
from mcbench.fitting.solving.workspace import Workspace
from mcbench.matrix.masked import laid_out
from mcbench.matrix.scaling import Recipe
from mcbench.streams import Stream


@pytest.fixture
def costly(monkeypatch):
    """Make a small problem count as a large one."""
    monkeypatch.setattr(selection, "_CHEAP_WORK", 0)


def simulated(seed, shape=(500, 300), rank=6, decay=0.0, noise=0.5, missing=0.3, mean=0.0):
    rng = np.random.default_rng(seed)
    a, b = (rng.standard_normal((size, rank)) for size in shape)
    whole = mean + (a * np.arange(1.0, rank + 1) ** -decay) @ b.T
    whole += noise * rng.standard_normal(shape)
    return np.where(rng.random(shape) < missing, np.nan, whole), whole


def error(fit, x, whole):
    return np.sqrt(np.mean((fit.fill(x) - whole)[np.isnan(x)] ** 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"rank": 21},
        {"rank": 40, "missing": 0.1},
        {"missing": 0.85},
        {"noise": 0.01},
        {"mean": 9},
    ],
    ids=str,
)
def test_the_true_rank_is_found_and_predicts_better_than_the_convex_optimum(costly, kind, seed):
    x, whole = simulated(seed, **kind)
    limited, convex = mcbench.complete(x), mcbench.complete(x, rank="unlimited")
    assert limited.rank == kind.get("rank", 6) + ("mean" in kind) < convex.rank
    assert limited.converged and error(limited, x, whole) < error(convex, x, whole)
    assert f"limited to {limited.rank}" in limited.selection.reason
    assert "limited" not in convex.selection.reason and convex.rank < convex.operating_rank
    assert limited.selection.holdout_rmse == pytest.approx(error(limited, x, whole), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_many_weak_directions_are_not_cut_off(costly, seed):
    """Here the convex optimum beats every low rank, so the search must follow its path."""
    x, whole = simulated(seed, rank=300, decay=0.25, noise=0, missing=0.7)
    chosen, convex = mcbench.complete(x), mcbench.complete(x, rank="unlimited")
    assert error(chosen, x, whole) < 1.003 * error(convex, x, whole)
    assert error(mcbench.complete(x, 0), x, whole) > 1.02 * error(convex, x, whole)


def test_a_cheap_optimum_stays_the_convex_one():
    x = simulated(0)[0]
    default, convex = mcbench.complete(x), mcbench.complete(x, rank="unlimited")
    assert np.array_equal(default.d, convex.d) and default.selection == convex.selection


def test_a_path_that_outgrows_what_is_cheap_turns_to_a_limit(monkeypatch):
    x = simulated(0, rank=60, missing=0.1)[0]
    monkeypatch.setattr(selection, "_CHEAP_WORK", 70 * int(np.sum(x == x)))
    fit = mcbench.complete(x)
    lams = [lam for lam, _, _ in fit.selection.tried]
    assert fit.rank == 60 and lams[1] == pytest.approx(0.8 * lams[0])


def test_a_rank_that_is_given_stays_the_users_own(costly):
    x = simulated(0)[0]
    fit = mcbench.complete(x, rank=300)
    assert np.array_equal(fit.d, mcbench.complete(x, rank="unlimited").d)
    assert mcbench.complete(x, 10, "unlimited").rank == mcbench.complete(x, 10).rank > 6


@pytest.mark.parametrize("table", [np.zeros((60, 50)), np.full((60, 50), 3.0)], ids=["0", "3"])
@pytest.mark.parametrize("center", [None, "both"])
def test_a_constant_table_is_filled_with_its_value(costly, table, center):
    x = np.where(np.isnan(simulated(0, table.shape)[0]), np.nan, table)
    assert_allclose(mcbench.complete(x, center=center).fill(x), table, atol=1e-3)


def test_noise_alone_gets_no_direction_that_matters(costly):
    x, whole = simulated(0, rank=0)
    assert error(mcbench.complete(x), x, whole) < 1.003 * np.sqrt(np.mean(whole[x != x] ** 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("shape", "count"), [((500, 300), 10), ((500, 300), 1), ((6000, 30), 1)])
@pytest.mark.filterwarnings("ignore:the columns' spreads")
def test_wild_cells_do_no_more_harm_than_to_the_convex_optimum(costly, shape, count, seed):
    x, whole = simulated(seed, shape)
    x.flat[np.random.default_rng(seed).choice(np.flatnonzero(x == x), count)] = 600
    fit, convex = mcbench.complete(x), mcbench.complete(x, rank="unlimited")
    assert error(fit, x, whole) <= 1.01 * error(convex, x, whole)


@pytest.mark.filterwarnings("ignore:the columns' spreads")
def test_the_reason_blames_outliers_only_where_there_are_some(costly):
    rng, (x, _) = np.random.default_rng(0), simulated(0)
    scales = np.outer(*(np.exp(0.9 * rng.standard_normal(size)) for size in x.shape))
    uneven = simulated(0, noise=0)[0] * scales + 0.5 * rng.standard_normal(x.shape)
    assert "the rank is limited to 6" in mcbench.complete(uneven).selection.reason
    x.flat[rng.choice(np.flatnonzero(x == x), 10)] = 600
    assert "outliers would sway" in mcbench.complete(x).selection.reason


@pytest.mark.parametrize("unit", [1, 1e12])
def test_a_wild_cell_that_gets_no_direction_is_noticed_if_it_does_harm(unit):
    x = unit * simulated(0, (6000, 30), missing=0.1)[0]
    for size, is_harmful in ((20, False), (250, True)):
        x[7, 3] = unit * size
        space = Workspace(laid_out(mcbench.Incomplete.from_table(x).cells))
        fit = solve(space, FitOptions(), unit * 20, 6)
        assert np.abs(fit.svd.u).max() < 0.5
        assert is_swayed_by_outliers(space, fit) == is_harmful


@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_table_at_full_rank_gets_no_needlessly_small_lam(seed):
    x = simulated(seed, (10_000, 20), rank=5, missing=0.2)[0]
    fit = mcbench.complete(x, center="columns", scale="columns")
    assert fit.lam > 0.3 and len(fit.history) < 100


@pytest.mark.parametrize("seed", range(3))
def test_neither_neighbour_of_the_chosen_lam_is_better(costly, seed):
    x = simulated(seed, rank=30, decay=0.5, missing=0.8)[0]
    fit = mcbench.complete(x)
    train, held = laid_out(mcbench.Incomplete.from_table(x).cells).split(0.1, 0, Stream.OWN_HOLDOUT)
    lam, errors = fit.lam * np.sqrt(train.nnz / np.sum(x == x)), []
    for ratio in (1, 0.6, 1 / 0.6):
        svd = solve(Workspace(train), FitOptions(), ratio * lam, fit.rank).svd
        errors.append(np.sqrt(held.squared_error(*svd.factors())))
    assert errors[0] < 1.002 * min(errors)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_starts_below_the_best_lam_comes_back_up(monkeypatch, seed):
    monkeypatch.setattr(LimitedSearch, "_follow_convex_path", lambda self: None)
    x = laid_out(mcbench.Incomplete.from_table(simulated(seed, noise=2, missing=0.9)[0]).cells)
    data = HeldOut(*x.split(0.1, 0, Stream.OWN_HOLDOUT), Recipe(), FitOptions())
    start = data.solve(2.0, 6, None)
    best = LimitedSearch(data, start).run()
    assert best.lam > 2 * start.lam and best.error < 0.98 * start.error


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_runs_factors_are_in_the_datas_units(unit):
    x, whole = simulated(0, noise=0)
    space = Workspace(laid_out(mcbench.Incomplete.from_table(unit * x).cells))
    run = Run(space, FitOptions(), 1e-3 * unit, 6)
    for _ in range(60):
        run.step()
    a, b = run.factors()
    assert_allclose(a @ b.T / unit, whole, atol=1e-2)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_choice_does_not_depend_on_the_unit(costly, unit):
    x = simulated(0)[0]
    plain, scaled = mcbench.complete(x), mcbench.complete(unit * x)
    assert scaled.rank == plain.rank and scaled.lam == pytest.approx(unit * plain.lam, rel=1e-3)
    assert_allclose(
        np.divide(scaled.selection.tried, [unit, 1, unit])[:6], plain.selection.tried[:6], rtol=2e-3
    )


@pytest.mark.parametrize("solver", ["softimpute-als", "als"])
def test_another_solver_gets_the_same_choice(costly, solver):
    x = simulated(0)[0]
    fit, default = mcbench.complete(x, solver=solver), mcbench.complete(x)
    assert (fit.solver, fit.lam, fit.rank) == (solver, default.lam, default.rank)


@pytest.mark.parametrize("missing", [0.2, 0.6])
@pytest.mark.parametrize("lines", ["rows", "columns"])
def test_a_sample_of_a_long_table_chooses_as_the_whole_would(costly, monkeypatch, lines, missing):
    x, whole = simulated(0, (20_000, 30), rank=4, noise=1, missing=missing)
    # Sorted by size, so that the first lines would be no fair sample.
    order = np.argsort(np.abs(whole).sum(axis=1))
    x, whole = (part[order] if lines == "rows" else part[order].T for part in (x, whole))
    unsampled = mcbench.complete(x)
    monkeypatch.setattr(selection, "_SAMPLE_ENTRIES", 40_000)
    fit = mcbench.complete(x)
    assert f"of the {lines}" in fit.selection.reason and "sample" not in unsampled.selection.reason
    assert fit.rank == 4 and 0.55 < fit.lam / unsampled.lam < 1.8
    assert error(fit, x, whole) < 1.01 * error(unsampled, x, whole)


@pytest.mark.parametrize("seed", range(6))
def test_zero_stays_zero_on_all_the_entries_if_it_predicts_best(seed):
    """One column has nothing to predict from, and its λ_max grows as the root of the entries."""
    x = np.random.default_rng(seed).standard_normal((300, 1))
    assert mcbench.complete(x).rank == 0


def test_offsets_that_are_taken_out_do_not_change_the_limited_search(costly):
    x = simulated(0)[0]
    plain, shifted = (mcbench.complete(x + mean, center="both") for mean in (0, 50))
    assert shifted.rank == plain.rank
    assert_allclose(shifted.selection.tried, plain.selection.tried, rtol=1e-3)


def test_the_gain_of_a_cut_is_about_what_it_saves():
    x = laid_out(mcbench.Incomplete.from_table(simulated(0)[0]).cells)
    data = HeldOut(*x.split(0.1, 0, Stream.OWN_HOLDOUT), Recipe(), FitOptions())
    trial = data.solve(2.0, 16, None)
    cut = data.best_cut(trial)
    left = np.sqrt(data.held.squared_error(*trial.svd.leading(6).factors()) / data.held.nnz)
    assert cut.rank == 6 and cut.gain == pytest.approx(1 - left / trial.error, rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: mcbench.complete(x, rank="all"), 'whole number or "unlimited"'),
        (lambda x: mcbench.complete(x, 0, "unlimited"), "needs a λ above 0"),
        (lambda x: mcbench.complete(x, rank="unlimited", solver="r3mc"), "needs a λ above 0"),
        (lambda x: mcbench.path(x, rank="unlimited", solver="r3mc"), "needs a λ above 0"),
        (lambda x: mcbench.svd(np.nan_to_num(x), "unlimited", 1.0), "rank"),
        (lambda x: mcbench.impute(x, rank="unlimited"), "rank"),
    ],
)
def test_a_rank_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(mcbench.InputError, match=message):
        call(simulated(0, (30, 20))[0])


def test_the_command_takes_an_unlimited_rank(costly, cli):
    np.save("x.npy", simulated(0)[0])
    ranks = []
    for flags in ([], ["--rank", "unlimited"], ["--rank", "3"]):
        assert cli("complete", "x.npy", "--save", "fit", *flags)[0] == 0
        ranks.append(mcbench.load("fit").rank)
    assert ranks[2] == 3 < ranks[0] < 10 < ranks[1]
    status, output = cli("complete", "x.npy", "--save", "fit", "--rank", "many")
    assert status == 2 and "unlimited" in output


@pytest.mark.parametrize("seed", range(3))
def test_a_rank_that_binds_at_a_small_lam_converges_without_running_to_the_last_digit(seed):
    x = simulated(seed)[0]
    with pytest.warns(mcbench.FitWarning, match="binds"):
        fit, tight = (mcbench.complete(x, 0.5, 6, tol=tol) for tol in (1e-5, 1e-14))
    assert fit.converged and fit.history.change.iloc[-1] > 1e-11
    assert_allclose(fit.objective, tight.objective, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:the columns' spreads")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("line", [np.s_[0], np.s_[:, 0], np.s_[:3]], ids=["row", "column", "rows"])
def test_lines_of_garbage_do_not_hide_the_signal(costly, line, seed):
    x, whole = simulated(seed)
    x[line] += 150 * np.random.default_rng(seed).standard_normal(x[line].shape)
    errors = (mcbench.complete(x).fill(x) - whole)[3:, 1:][np.isnan(x[3:, 1:])]
    assert np.sqrt(np.mean(errors**2)) < 0.6  # the noise is 0.5, and the data are 2.5


@pytest.mark.parametrize("seed", range(2))
def test_rank_zero_under_many_large_rows_is_a_warning_whose_advice_works(seed):
    x, whole = simulated(seed)
    x[:30] += 150 * np.random.default_rng(seed).standard_normal(x[:30].shape)
    with pytest.warns(mcbench.FitWarning, match="rank 0.*set scale to 'rows'"):
        assert mcbench.complete(x).rank == 0
    errors = (mcbench.complete(x, scale="rows").fill(x) - whole)[30:][np.isnan(x[30:])]
    assert np.sqrt(np.mean(errors**2)) < 0.6


def test_pure_noise_gets_no_direction_and_no_warning(costly):
    x = simulated(0, rank=0)[0]
    fit = mcbench.complete(x)
    assert np.abs(fit.fill(x)[np.isnan(x)]).mean() < 0.01 and len(fit.selection.tried) < 10
