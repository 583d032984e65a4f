"""The inverse of a small Hermitian matrix, without the overhead of a library call."""

from rissim.compiler import inner_kernel
from rissim.model.arrays import Array


@inner_kernel
def invert(matrix: Array) -> None:
    """Gauss-Jordan in place. The pivots of I + F F^H are at least 1, so it needs no pivoting."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot].real, 1.0)
        matrix[pivot, pivot] = 1
        for j in range(size):
            matrix[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor = matrix[i, pivot]
                matrix[i, pivot] = 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]
