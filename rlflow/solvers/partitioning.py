"""Orders and parts of a graph: by METIS, or by SciPy where pymetis is missing, as on Windows.

A graph here is a symmetric matrix with an empty diagonal.
"""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from rlflow.core.arrays import Ints


def elimination_ranks(graph: sp.csr_array) -> Ints:
    """Each vertex's place in an order of elimination that causes little fill."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    if not find_spec("pymetis"):
        return _minimum_degree(graph)
    import pymetis

    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    return np.array(pymetis.nested_dissection(adjacency)[1], dtype=np.int64)


def equal_parts(graph: sp.csr_array, count: int) -> Ints:
    """Each vertex's part, of at most ``count`` compact ones of about equal size."""
    if not find_spec("pymetis"):
        return _bisected(graph, count)
    import pymetis

    parts = pymetis.part_graph(count, pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.unique(parts.vertex_part, return_inverse=True)[1]


def _minimum_degree(graph: sp.csr_array) -> Ints:
    """SuperLU gives its order only with a factor, so that one drops all that it can."""
    matrix = sp.csc_array(graph + sp.diags_array(1 + 2 * graph.sum(axis=1)))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    factor = spilu(matrix, 1.0, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return factor.perm_c.astype(np.int64)


def _bisected(graph: sp.csr_array, count: int) -> Ints:
    """Cut a breadth-first order in two, and then each side."""
    parts = np.zeros(graph.shape[0], dtype=np.int64)
    if min(count, len(parts)) > 1:
        order, half = reverse_cuthill_mckee(graph, symmetric_mode=True), count // 2
        near, far = np.split(order, [len(order) * half // count])
        parts[near] = _bisected(graph[near][:, near], half)
        parts[far] = half + _bisected(graph[far][:, far], count - half)
    return parts
