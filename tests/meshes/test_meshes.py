"""Meshes against facts of geometry, and against the Matérn covariance."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from sklearn_spatial_bayes._meshes import Chart, make_mesh

RADIUS = 6371.0088


def uniform(n, dimension=2, seed=0):
    return np.random.default_rng(seed).random((n, dimension))


def grid(nx, ny):
    return np.indices((nx, ny), dtype=float).reshape(2, -1).T


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def cap(lon, lat, degrees, n=3000):
    """Points spread evenly within an angle of a centre."""
    a, b = uniform(n).T
    heights = 1 - a * (1 - np.cos(np.radians(degrees)))
    polar = unit_vectors(360 * b, np.degrees(np.arcsin(heights)))
    return polar @ unit_vectors([lon, lon + 90, lon], [lat - 90, 0, lat])


def meshed(points, per_cell=4.0, most_nodes=100_000):
    chart = Chart.of(points, spherical=points.shape[1] == 3)
    return chart, make_mesh(chart, points, per_cell, most_nodes)


def covariance(mesh, chart_points, kappa):
    """That of the finite-element field with unit variance, between the points."""
    C, G = sparse.diags_array(mesh.mass), mesh.stiffness
    Q = kappa**4 * C + 2 * kappa**2 * G + G @ sparse.diags_array(1 / mesh.mass) @ G
    Q /= 4 * np.pi * kappa**2 if chart_points.shape[1] == 2 else 4 * kappa**3
    A = mesh.loading(chart_points)
    return A @ splu(Q.tocsc()).solve(A.T.toarray())


def matern(scaled_distances):
    d = np.maximum(scaled_distances, 1e-12)
    return d * special.k1(d)


LAYOUTS = {
    "uniform": uniform(2000),
    "twenty rows": uniform(20),
    "two places": np.array([[0.0, 0.0], [1.0, 0.0]]),
    "coincident": uniform(30).repeat(40, axis=0),
    "nearly all at one place": np.vstack([np.ones((500, 2)), uniform(3)]),
    "level line": uniform(300) * [1, 0],
    "sloping line": np.arange(257.0)[:, None] * [1, 1],
    "grid": grid(33, 65),
    "outlier": np.vstack([uniform(500), [[3e3, -1e3]]]),
    "clusters": 1e-3 * uniform(600) + 5 * uniform(3, seed=1).repeat(200, axis=0),
    "one coordinate": uniform(400, 1),
    "years": np.arange(1990.0, 2023.0).repeat(3)[:, None],
}
layouts = pytest.mark.parametrize("points", LAYOUTS.values(), ids=LAYOUTS)


def assert_sound(chart, mesh, points):
    nodes, mass, G = mesh.nodes, mesh.mass, mesh.stiffness
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    assert mass.shape == (mesh.size,) and mass.min() > 0
    assert_allclose(mass.sum(), np.prod(high - low))

    slope = np.array([0.7, -1.3])[: nodes.shape[1]]
    linear = nodes @ slope
    assert_allclose(linear @ (G @ linear), slope @ slope * np.prod(high - low), rtol=1e-6)
    assert abs(G - G.T).max() == 0
    assert sparse.triu(G, 1).data.max() < 0
    # A linear function is harmonic, which fails at a node in the middle of a triangle's side.
    inner = ((nodes > low) & (nodes < high)).all(axis=1)
    assert_allclose((G @ linear / G.diagonal())[inner], 0, atol=1e-12 * mesh.root.width)

    anywhere = low + (high - low) * uniform(500, len(low))
    at = np.vstack([chart(points), anywhere, nodes[inner]])
    A = mesh.loading(at)
    assert_allclose(A.sum(axis=1), 1)
    assert A.data.min() > -1e-6
    assert_allclose(A @ nodes, at, atol=1e-12 * mesh.root.width)
    assert_allclose((mesh.loading(nodes[inner]) @ mass), mass[inner], atol=1e-6 * mass.max())


@layouts
def test_awkward_layouts_give_sound_meshes_of_modest_size(points):
    chart, mesh = meshed(points)
    assert_sound(chart, mesh, points)
    assert mesh.size < 1500 + 5 * len(points)
    assert mesh.spacing(chart(points)).max() < 0.11 * chart.extent


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(2, 400),
    dimension=st.integers(1, 2),
    tails=st.floats(1, 30),
    per_cell=st.floats(0.3, 300),
    most_nodes=st.integers(4, 3000),
)
def test_any_mesh_is_sound_and_fits(seed, n, dimension, tails, per_cell, most_nodes):
    points = np.random.default_rng(seed).standard_t(tails, (n, dimension))
    chart, mesh = meshed(points, per_cell, most_nodes)
    assert mesh.size <= most_nodes
    assert_sound(chart, mesh, points)


@layouts
@pytest.mark.parametrize(("unit", "origin"), [(0.3048, 1234.567), (1e-7, 0), (1e3, -5e6)])
def test_units_origin_and_order_do_not_change_the_mesh(points, unit, origin):
    chart, mesh = meshed(points)
    moved = points * unit + origin
    other_chart, other = meshed(np.random.default_rng(0).permutation(moved))
    assert_allclose(other_chart.unit, unit * chart.unit)
    assert_array_equal(other.triangulation.elements, mesh.triangulation.elements)
    assert_array_equal(other.nodes, mesh.nodes)
    assert abs(other.loading(other_chart(moved)) - mesh.loading(chart(points))).max() < 1e-6
    assert_array_equal(other.spacing(other_chart(moved)), mesh.spacing(chart(points)))


@pytest.mark.parametrize("n", [20, 2000])
def test_an_outlier_decides_neither_the_extent_nor_the_spacing(n):
    points = uniform(n)
    chart, mesh = meshed(points)
    for distance in (1e2, 1e4, 1e12):
        other_chart, other = meshed(np.vstack([points, [[distance, distance]]]))
        assert_allclose(other_chart.extent * other_chart.unit, chart.extent * chart.unit, rtol=0.15)
        ratios = other.spacing(other_chart(points)) / mesh.spacing(chart(points))
        assert 0.7 < np.median(ratios) < 1.4


def test_lone_places_in_a_gap_get_cells_as_fine_as_the_rest():
    points = grid(120, 120)
    points = np.vstack([points[np.abs(points - 60).max(axis=1) > 30], [[60, 60], [61, 60]]])
    chart, mesh = meshed(points)
    spacing = mesh.spacing(chart(points))
    assert spacing[-1] == np.median(spacing) < mesh.spacing(chart([[45, 45]]))[0]


def test_tight_clusters_are_resolved():
    points = LAYOUTS["clusters"]
    chart, mesh = meshed(points)
    assert np.median(mesh.spacing(chart(points))) * chart.unit < 1e-4


@pytest.mark.parametrize("points", [uniform(10_000), grid(100, 100), uniform(5000, 1)])
@pytest.mark.slow
def test_the_size_follows_its_controls_smoothly(points):
    sizes = np.array([meshed(points, 4 * 1.3**i)[1].size for i in range(-3, 9)])
    assert (sizes[1:] < sizes[:-1]).all() and (sizes[1:] > 0.55 * sizes[:-1]).all()
    for most in (1000, 1700, 3000):
        assert 0.75 * most < meshed(points, 1.0, most)[1].size <= most


def test_points_outside_have_no_loading():
    _, mesh = meshed(uniform(50))
    at = np.array([[1e3, 0], [0, 0], [np.nan, 0], [0, -np.inf], [1e300, 1e300]])
    assert_array_equal(np.diff(mesh.loading(at).indptr), [0, 3, 0, 0, 0])
    assert_array_equal(np.isinf(mesh.spacing(at)), [True, False, True, True, True])
    assert mesh.loading(at[:0]).shape == (0, mesh.size)


def test_a_stored_mesh_gives_the_same_loadings():
    points = uniform(200)
    chart, mesh = meshed(points)
    stored = pickle.dumps(mesh)
    assert b"scipy" not in stored
    assert (pickle.loads(stored).loading(chart(points)) != mesh.loading(chart(points))).nnz == 0


@pytest.mark.parametrize("range_", [0.2, 1.0])
def test_the_covariance_approaches_the_matern_one_up_to_the_edge_of_the_map(range_):
    points, kappa = uniform(4000), np.sqrt(8) / range_
    errors = []
    for per_cell in (64, 2):
        chart, mesh = meshed(points, per_cell)
        at = chart(np.vstack([points[:60], grid(2, 2)]))
        errors.append(np.abs(covariance(mesh, at, kappa) - matern(kappa * cdist(at, at))).max())
    assert errors[1] < min(errors[0], 0.04)


def test_the_covariance_over_one_coordinate():
    points = uniform(400, 1)
    chart, mesh = meshed(points)
    at = chart(points[:60])
    d = 10 * cdist(at, at)
    assert_allclose(covariance(mesh, at, 10), (1 + d) * np.exp(-d), atol=0.02)


@pytest.mark.parametrize("centre", [(10, 0), (180, 75), (0, 90), (-179.9, -40)])
def test_the_covariance_follows_great_circles(centre):
    points = cap(*centre, degrees=20)
    chart, mesh = meshed(points, per_cell=2)
    kilometres = 2 * RADIUS * np.arcsin(cdist(points[:60], points[:60]) / 2)
    kappa = np.sqrt(8) / 1500
    found = covariance(mesh, chart(points[:60]), kappa * chart.unit)
    assert_allclose(found, matern(kappa * kilometres), atol=0.04)


def test_masses_add_to_areas_on_the_sphere():
    points = cap(170, 60, degrees=140, n=10_000)
    chart, mesh = meshed(points)
    areas = mesh.mass * (chart.unit / RADIUS) ** 2
    assert_allclose(areas.sum(), 4 * np.pi, rtol=0.01)
    radii = np.linalg.norm(mesh.nodes * chart.scale + chart.origin, axis=1)
    for angle in np.radians([45, 90, 130]):
        within = radii < 2 * np.tan(angle / 2)
        assert_allclose(areas[within].sum(), 2 * np.pi * (1 - np.cos(angle)), rtol=0.02)
    assert mesh.loading(chart(-chart.axes[2:])).nnz == 0


def test_longitude_does_not_change_the_mesh():
    lon, lat = grid(21, 11).T
    first, second = (meshed(unit_vectors(lon + west, lat + 70))[1] for west in (0, 170))
    assert_array_equal(first.triangulation.elements, second.triangulation.elements)
    assert_allclose(first.mass, second.mass)


@pytest.mark.parametrize(
    ("points", "spherical", "message"),
    [
        (np.full((9, 2), 3.7), False, "one place"),
        (np.zeros((1, 1)), False, "one place"),
        (unit_vectors(np.arange(9.0), np.full(9, 90.0)), True, "one place"),
        (cap(0, 0, degrees=180), True, "too large"),
        (uniform(9, 3), False, "one or two coordinates"),
        (np.array([[0, 1], [np.nan, 2]]), False, "finite"),
    ],
)
def test_maps_that_cannot_be_charted(points, spherical, message):
    with pytest.raises(ValueError, match=message):
        Chart.of(points, spherical)


@pytest.mark.parametrize(("per_cell", "most", "message"), [(0, 99, "positive"), (4, 3, "at least")])
def test_impossible_sizes(per_cell, most, message):
    with pytest.raises(ValueError, match=message):
        meshed(uniform(9), per_cell, most)
