"""The search's own numerical parts, against NumPy and closed forms."""

import numpy as np
import pytest

import survgen as sg
from survgen._kernels import Objective, Quantity, Search, Term, Walker, two_point_rule
from survgen.families.catalogue import PUBLISHED
from survgen.search.landscape import Run
from survgen.search.learnt import learnt_starts, variants


def quadratic(root, **tests):
    """Of minus half the squared length of root @ z."""
    n, chain = root.shape[1], sg.family("Exponential")._structure.program.chain
    objective = Objective(chain, np.zeros((1, n)), np.zeros(1), []).penalised(root, np.zeros(len(root)))
    box = np.full(n, -50.0), np.full(n, 50.0)
    top = Run(np.zeros(n), *objective.derivatives(np.zeros(n)), True)
    return Search([objective], -1, box, 1e9, 1.0, False, -1.0, **tests), top, box


@pytest.mark.parametrize(("rank", "n"), [(1, 1), (2, 2), (3, 6), (6, 6), (40, 40), (20, 90)])
def test_the_spectrum(rank, n):
    root = np.random.default_rng(n).normal(size=(rank, n)) * np.geomspace(1, 30, n)
    search, top, _ = quadratic(root)
    values, directions, n_uninformed = search.spectrum(top)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(root.T @ root), atol=1e-13 * values[-1])
    np.testing.assert_allclose(directions @ directions.T, np.eye(n), atol=1e-13)
    np.testing.assert_allclose(directions.T * values @ directions, root.T @ root, atol=1e-13 * values[-1])
    assert n_uninformed == n - rank


def test_the_spectrum_leaves_out_a_coordinate_at_its_bound():
    search, top, _ = quadratic(np.diag([3.0, 1.0, 2.0]))
    values, directions, _ = search.spectrum(top._replace(z=np.array([0.0, 50, 0])))
    assert values.tolist() == [4, 9] and directions.tolist() == [[0, 0, 1], [1, 0, 0]]


def test_a_walk_ends_at_the_limits_of_a_quadratic():
    root = np.random.default_rng(0).normal(size=(4, 4))
    search, top, box = quadratic(root)
    for axis, se in enumerate(np.sqrt(np.linalg.inv(root.T @ root).diagonal())):
        row, is_open = Walker(search, -1, top, *box, axis, 1e-9, 0.0).end(-1, 2.0, np.nan)
        assert row[axis] == pytest.approx(-2 * se) and not is_open


def test_an_error_in_a_test_for_roughness_reaches_the_caller():
    search, top, box = quadratic(np.eye(2), is_rough=lambda z: 1 / 0)
    for call in (
        lambda: search.multistart(*box, np.ones((5, 2)), np.ones((1, 2)), (40, 1e-3, 1.0), 3),
        lambda: Walker(search, -1, top, *box, 0, 1e-6, 0.0).end(1, 2.0, 1.0),
        lambda: search.is_degenerate(top.z),
    ):
        with pytest.raises(ZeroDivisionError):
            call()


def test_two_points_a_bin_are_exact_for_cubics():
    rng = np.random.default_rng(0)
    x, weights = np.sort(rng.normal(size=50)), rng.uniform(1, 3, 50)
    nodes, shares = two_point_rule(x, weights, np.array([0, 1, 3, 30, 50]))
    assert len(nodes) == 7
    np.testing.assert_allclose(shares @ np.vander(nodes, 4), weights @ np.vander(x, 4))
    with pytest.raises(ValueError, match="cover the rows"):
        two_point_rule(x, weights, np.array([0, 60]))


def test_weights_must_cover_every_row():
    chain = sg.family("Exponential")._structure.program.chain
    objective = Objective(chain, np.ones((1, 1)), np.zeros(1), [Term(Quantity.LOG_DENSITY, np.zeros(5))])
    with pytest.raises(ValueError, match="matrix of 2 by 5"):
        objective.maximise(np.zeros((1, 1)), -np.ones(1), np.ones(1), 10, 1e-6, weights=np.ones((2, 4)))


@pytest.mark.parametrize("name", PUBLISHED)
def test_only_the_published_families_as_they_stand_have_learnt_starts(name):
    for family in variants(name).values():
        assert learnt_starts(family).shape[1] == len(family.parameters)
        assert learnt_starts(family.fix(**{family.parameters[0]: 1})) is None
