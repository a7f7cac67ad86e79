import math
import warnings

import numpy as np
import pytest
from support import average, solved, tree

import open_spiel_hs as hs
from open_spiel_hs import schedules


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(schedules, "_registry", dict(schedules._registry))


@pytest.mark.parametrize(
    ("name", "halfway"),
    [
        ("hs30", (2.5, -2, 27.5)),
        ("hs15", (2.5, -2, 12.5)),
        ("hs40", (2.5, -2, 37.5)),
        ("hs5", (2.5, -2, 2.5)),
        ("hs30-fixed", (2.5, -2, 30)),
        ("dcfr", (1.5, 0, 2)),
    ],
)
def test_the_papers_schedules(name, halfway):
    schedule = hs.get_schedule(name)
    assert schedule.at(50, 100) == halfway
    assert schedule.at(500, 100) == schedule.at(100, 100)
    assert schedule.theorem_violations() == []


def test_numbers_ramps_and_functions_mix():
    mine = hs.Schedule(lambda t, n: 1 + 3 * t / n, hs.Ramp(-1, -3), lambda t, n: 30 - 5 * t / n)
    hs.register_schedule("mine", mine)
    assert "mine" in hs.list_schedules()
    expected = average(solved("hs-dcfr", tree("kuhn"), 50))
    np.testing.assert_allclose(
        average(solved("hs-dcfr:mine", tree("kuhn"), 50)), expected, atol=1e-12
    )
    with pytest.raises(hs.InputError, match="overwrite"):
        hs.register_schedule("mine", hs.Schedule())


def test_a_schedule_outside_the_theorems_runs_and_says_so():
    wild = hs.Schedule(alpha=hs.Ramp(2, 8), beta=-math.inf)
    alpha, beta = wild.theorem_violations(100)
    assert "alpha is 5.06 at t=51" in alpha
    assert "beta" in beta
    assert solved("hs-dcfr", tree("kuhn"), schedule=wild).exploitability() < 1e-2


def test_past_the_horizon_values_hold_with_one_warning():
    solver = hs.HSDCFRSolver(tree("kuhn"), 10)
    held = hs.Schedule(*(lambda t, n, i=i: hs.get_schedule("hs30").at(t, 10)[i] for i in range(3)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver.run(10)
        hs.CFRPlusSolver(tree("kuhn")).run(1500)
        assert not caught
        solver.evaluate_and_update_policy()
        solver.run(1189)
    assert [(w.category, w.filename) for w in caught] == [(hs.HorizonWarning, __file__)]
    np.testing.assert_array_equal(
        average(solver), average(solved("hs-dcfr", tree("kuhn"), 1200, schedule=held))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"num_iterations": n}, "whole number") for n in (0, -5, 2.5, "10", True, math.nan)),
        ({"schedule": "hs31"}, "Did you mean hs30"),
        ({"schedule": 30}, "a name, or an object"),
        (
            {"schedule": hs.Schedule(gamma=lambda t, n: math.nan if t == 7 else 1)},
            "nan at iteration 7",
        ),
        ({"schedule": hs.Schedule(gamma=lambda t: 1)}, r"function of \(t, n\)"),
        ({"averaging": "powr"}, "Did you mean power"),
        ({"alternating_updates": "no"}, "True or False"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.HSDCFRSolver(tree("kuhn"), **options)


def test_bad_names():
    with pytest.raises(hs.InputError, match="Did you mean hs-dcfr"):
        hs.make_solver("hsdcfr", tree("kuhn"))
    with pytest.raises(hs.InputError, match="twice"):
        hs.make_solver("hs-dcfr:hs15", tree("kuhn"), schedule="hs30")
    with pytest.raises(hs.InputError, match="Call solve"):
        hs.make_solver("auto", tree("kuhn"))
    with pytest.raises(hs.InputError, match="NaN"):
        hs.Schedule(beta=math.nan)
