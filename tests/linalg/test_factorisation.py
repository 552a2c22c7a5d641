import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

from sklearn_spatial_bayes._linalg import cholesky, native, ordering, subtrees
from sklearn_spatial_bayes._linalg.log_determinant import LogDeterminant
from sklearn_spatial_bayes._linalg.multiplier import Multiplier
from sklearn_spatial_bayes._linalg.native import NativeAnalysis
from sklearn_spatial_bayes._linalg.patterns import Pencil, entry_rows
from sklearn_spatial_bayes._linalg.quadratic_forms import QuadraticForms
from sklearn_spatial_bayes._linalg.spectrum import spectral_radius

from ..data import fragmented, knn
from ..references.gaussian import standardise


def dominant(n, density, hub, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    matrix[0] += hub * rng.normal(size=n)
    return matrix + np.diag(np.abs(matrix).sum(axis=0) + np.abs(matrix).sum(axis=1) + 1)


@given(st.integers(1, 260), st.sampled_from([0, 0.005, 0.03, 1]), st.booleans(), st.integers(0, 99))
def test_factor_matches_dense(backend, n, density, hub, seed):
    unsymmetric = dominant(n, density, hub, seed)
    matrix = unsymmetric + unsymmetric.T
    pencil = Pencil([sparse.csr_array(matrix), sparse.csr_array(unsymmetric)])
    analysis = cholesky.analyse(pencil.pattern)
    factor, inverse = analysis.factor(pencil.values([1, 0])), np.linalg.inv(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert analysis.log_determinant(pencil.values([0, 1])) == pytest.approx(
        np.linalg.slogdet(unsymmetric)[1]
    )
    np.testing.assert_allclose(factor.solve(np.eye(n)), inverse, atol=1e-12)
    root = factor.correlate(np.eye(n))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)
    selected = inverse[entry_rows(pencil.pattern), pencil.pattern.indices]
    np.testing.assert_allclose(factor.selected_inverse(), selected, atol=1e-12)
    rows = sparse.random_array((40, n), density=min(1, 3 / n), rng=seed, format="csr")
    forms = QuadraticForms(pencil.pattern)(
        rows, factor, lambda: pencil.values([1, 0]), factor.selected_inverse
    )
    np.testing.assert_allclose(forms, np.diag(rows @ inverse @ rows.T), atol=1e-12)


@pytest.mark.parametrize("pieces", [1, 3])
def test_dissection_and_subtrees_match_dense(monkeypatch, pieces):
    monkeypatch.setattr(subtrees, "_LEAST_FLOPS", 0)
    monkeypatch.setattr(ordering, "_SMALLEST_PART", (0.0, 120))
    monkeypatch.setattr(
        native, "best_tree", lambda *csr: ordering._tree(*csr, ordering._nested_dissection(*csr))[1]
    )
    rng = np.random.default_rng(pieces)
    graph = sparse.block_diag([knn(rng.random((900 // pieces, 2)), 5) for _ in range(pieces)])
    graph = graph.toarray()
    graph[7] = 0.01  # a hub
    matrix = graph + graph.T + 30 * np.eye(900)
    pencil = Pencil([sparse.csr_array(matrix)])
    analysis, inverse = NativeAnalysis(pencil.pattern), np.linalg.inv(matrix)
    assert all(analysis._schedule.sides) and analysis._schedule.trunk
    one, two = (analysis.factor(pencil.values([1]), n_threads) for n_threads in (1, 2))
    assert one.log_determinant == two.log_determinant
    assert one.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert analysis.log_determinant(pencil.values([1])) == pytest.approx(one.log_determinant)
    np.testing.assert_array_equal(one.selected_inverse(), two.selected_inverse())
    selected = inverse[entry_rows(pencil.pattern), pencil.pattern.indices]
    np.testing.assert_allclose(two.selected_inverse(), selected, atol=1e-12)


def test_many_periods_of_a_mesh_are_ordered_as_a_band_when_memory_is_short(monkeypatch):
    line, periods = (sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (k, k)) for k in (7, 150))
    near = sparse.kron(line, line)
    pattern = Pencil([sparse.csr_array(sparse.kron(periods, near @ near))]).pattern
    monkeypatch.setattr(ordering, "memory_limit", lambda: 1e6)  # minimum degree gives up
    analysis = NativeAnalysis(pattern)
    assert analysis.size < 2 * 150 * 49 * 1.5 * 49
    matrix = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr))
    matrix.setdiag(200.0)
    expected = np.log(splu(matrix.tocsc()).U.diagonal()).sum()
    assert analysis.factor(matrix.data).log_determinant == pytest.approx(expected)


def test_dissection_saves_flops_on_a_mesh(monkeypatch):
    line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (130, 130))
    near = sparse.csr_array(sparse.kron(line, line))
    near.eliminate_zeros()
    pattern = Pencil([near @ near]).pattern
    monkeypatch.setattr(ordering, "_FLOPS_PER_ENTRY", 0)
    dissected = NativeAnalysis(pattern).flops
    monkeypatch.setattr(ordering, "_LEAST_FLOPS", np.inf)
    assert dissected < 0.85 * NativeAnalysis(pattern).flops


def test_indefinite_matrix_is_refused(backend):
    pencil = Pencil([sparse.csr_array([[1.0, 2.0], [2.0, 1.0]])])
    with pytest.raises(np.linalg.LinAlgError):
        cholesky.analyse(pencil.pattern).factor(pencil.values([1]))


def test_unknown_backend(monkeypatch):
    monkeypatch.setenv("SKLEARN_SPATIAL_BAYES_BACKEND", "mkl")
    with pytest.raises(ValueError, match="'scipy' or 'cholmod'"):
        cholesky.backend()


def test_ordering_fills_no_more_than_superlu():
    graph = knn(np.random.default_rng(0).random((5000, 2)), 6)
    matrix = sparse.csc_array(graph + graph.T + 50 * sparse.eye(5000))
    theirs = splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).L.nnz
    # Panels also store zeros, and the upper half of their diagonal blocks.
    assert NativeAnalysis(Pencil([graph]).pattern).size < 1.7 * theirs


@pytest.mark.parametrize("n", [60, 1200])
def test_log_determinant_and_multiplier(n):
    weights = standardise(fragmented(n))
    weights[0, -1], weights[0, :-1] = 0.2, 0.8 * weights[0, :-1]  # a link into the island
    function = LogDeterminant(sparse.csr_array(weights))
    rho = np.array([-0.97, -0.2, 0.01, 0.6, 0.999])
    expected = [np.linalg.slogdet(np.eye(n) - r * weights)[1] for r in rho]
    np.testing.assert_allclose(function(rho, "exact"), expected, atol=1e-9)
    np.testing.assert_allclose(function(rho, "interpolated"), expected, atol=2e-3)
    spill = np.linalg.solve(np.eye(n) - 0.6 * weights, weights)
    multiplier = Multiplier(function)
    np.testing.assert_allclose(
        multiplier.per_region(0.6), [np.diag(spill), spill.sum(axis=1)], atol=1e-10
    )
    np.testing.assert_allclose(
        np.ravel(multiplier.averages(np.array([0.6]))), [np.trace(spill) / n, spill.sum() / n], 1e-3
    )


def test_spectral_radius_of_a_long_chain():
    chain = sparse.csr_array(sparse.diags([1.0, 1.0], [-1, 1], (5000, 5000)))
    assert spectral_radius(chain) == pytest.approx(2 * np.cos(np.pi / 5001), abs=1e-10)


@pytest.mark.parametrize("n", [30, 400])
def test_spectral_radius(n):
    graph = fragmented(n)
    assert spectral_radius(sparse.csr_array(graph)) == pytest.approx(
        np.abs(np.linalg.eigvals(graph)).max()
    )
