import numpy as np
import pytest

from detectors.som.grid import Grid, blur, choose_shape, train_grid


def test_a_map_of_a_square_unfolds_in_order():
    points = np.random.default_rng(0).uniform(size=(2000, 2)) * [2, 1]
    nodes = train_grid(points, (6, 12)).codebook.reshape(6, 12, 2)
    assert (np.diff(nodes[:, :, 0], axis=1) > 0).all()
    assert (np.diff(nodes[:, :, 1], axis=0) > 0).all()


def test_the_seed_alone_decides_the_map():
    points = np.random.default_rng(0).normal(size=(900, 4))
    first, again, other = (train_grid(points, (5, 6), seed).codebook for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_the_best_node_is_the_nearest_occupied_one_by_the_values_present():
    random = np.random.default_rng(1)
    grid = Grid((4, 5), random.normal(size=(20, 3)), np.arange(20.0) % 4)
    rows = random.normal(size=(300, 3))
    rows[::3, 1] = np.nan
    distances = np.nansum((rows[:, None] - grid.codebook) ** 2, axis=2)
    distances[:, grid.hits == 0] = np.inf
    assert (grid.best_nodes(rows) == distances.argmin(axis=1)).all()


def test_missing_cells_do_not_pull_the_nodes_toward_zero():
    random = np.random.default_rng(2)
    line = random.uniform(5, 9, (1000, 1)) * [1, 2]
    line[random.random(1000) < 0.4, 1] = np.nan
    codebook = train_grid(line, (3, 8)).codebook
    assert codebook[:, 1] == pytest.approx(2 * codebook[:, 0], abs=0.2)


def test_the_size_grows_with_the_rows_and_the_sides_follow_the_spread():
    points = np.random.default_rng(3).normal(size=(50_000, 2))
    assert [choose_shape(points[:rows]) for rows in (30, 1600, 50_000)] == [
        (3, 3),
        (14, 14),
        (20, 20),
    ]
    assert choose_shape(points[:1600] * [1, 9]) == (10, 20)


def test_the_u_matrix_is_the_mean_distance_to_the_neighbours():
    grid = Grid((2, 3), np.array([[0.0], [1], [7], [0], [1], [7]]), np.ones(6))
    assert grid.u_matrix() == pytest.approx(np.array([[1 / 2, 7 / 3, 6 / 2]] * 2))


def test_the_separable_neighbourhood_is_the_plain_gaussian_one():
    values = np.random.default_rng(4).normal(size=(12, 2))
    places = np.column_stack(np.divmod(np.arange(12), 4))
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    assert blur(values, (3, 4), 1.3) == pytest.approx(np.exp(-squares / (2 * 1.3**2)) @ values)
