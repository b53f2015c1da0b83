# A recursive Cholesky factorisation (Gustavson), which leaves nearly all of its work to
# matrix products. OpenBLAS's own waits on triangular solves that are four times slower.
# Matrices here are in column order, as BLAS has them, with columns `step` apart.

cdef enum:
    PANEL = 8  # columns that are factored one by one


cdef void subtract_product(
    int n_rows, int width, int depth, double* left, int left_step, double* right,
    int right_step, double* out, int step,
) noexcept nogil:
    """``out -= left @ right.T``, where both have `depth` columns."""
    cdef double minus = -1, one = 1
    dgemm(
        "N", "T", &n_rows, &width, &depth, &minus, left, &left_step, right, &right_step,
        &one, out, &step,
    )


cdef bint factor_panel(double* a, intp n_rows, intp width, intp step) noexcept nogil:
    cdef intp i, j, k
    cdef double* column
    cdef double inverse
    for j in range(width):
        column = a + j * step + j
        for k in range(j):
            add_multiple(-a[k * step + j], a + k * step + j, column, n_rows - j)
        if not 0 < column[0] < INFINITY:
            return False
        column[0] = sqrt(column[0])
        inverse = 1 / column[0]
        for i in range(1, n_rows - j):
            column[i] *= inverse
    return True


cdef void subtract_columns(
    int n_rows, int width, int depth, double* done, double* out, int step
) noexcept nogil:
    """``out -= done @ done[:width].T``, on and below the diagonal."""
    cdef double minus = -1, one = 1
    dsyrk("L", "N", &width, &depth, &minus, done, &step, &one, out, &step)
    subtract_product(
        n_rows - width, width, depth, done + width, step, done, step, out + width, step
    )


cdef bint factor_columns(double* a, int n_rows, int width, int step) noexcept nogil:
    """Overwrite the first columns of a matrix by those of its lower factor."""
    if width <= PANEL:
        return factor_panel(a, n_rows, width, step)
    cdef int left = (width // 2 + PANEL - 1) // PANEL * PANEL, right = width - left
    cdef double* corner = a + <intp>left * step + left
    if not factor_columns(a, n_rows, left, step):
        return False
    subtract_columns(n_rows - left, right, left, a + left, corner, step)
    return factor_columns(corner, n_rows - left, right, step)


cdef (int, int) row_span(double[:, ::1] matrix, slice rows):
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("Only a square matrix has a Cholesky factor.")
    start, stop, _ = rows.indices(matrix.shape[0])
    return start, max(stop - start, 0)


def cholesky(double[:, ::1] matrix, slice rows=slice(None)):
    cdef int i, start, count, width = <int>matrix.shape[0]
    cdef bint is_definite
    start, count = row_span(matrix, rows)
    with nogil:
        is_definite = factor_columns(&matrix[start, start], width - start, count, width)
        for i in range(start, start + count):
            fill(&matrix[i, 0], i, 0.0)
    return is_definite


def eliminate(double[:, ::1] matrix, slice done, slice rows):
    cdef int first, depth, start, count, width = <int>matrix.shape[0]
    first, depth = row_span(matrix, done)
    start, count = row_span(matrix, rows)
    if depth and count:
        with nogil:
            subtract_columns(
                width - start, count, depth, &matrix[first, start], &matrix[start, start],
                width,
            )
