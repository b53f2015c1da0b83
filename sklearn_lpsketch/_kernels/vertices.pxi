# The first state of a simplex search, and the vertex where it stopped.

from . import vertices

cdef double OUTLYING = vertices.OUTLYING, ZERO = vertices.ZERO


@cython.final
cdef class Program:
    """A `LinearProgram` whose arrays have been checked."""

    cdef tuple owners
    cdef const double* matrix
    cdef const double* y
    cdef const double* lower
    cdef const double* upper
    cdef const double* strength
    cdef const double* linear_term
    cdef intp n, width

    def __cinit__(self, program, y):
        matrix, _, lower, upper, strength, linear_term = program
        self.n, self.width = matrix.shape
        if not (0 < self.n < 2**31 and 0 < self.width < 2**31):
            raise ValueError("A linear program must have rows and columns.")
        matrix = vector(matrix.ravel(), self.n * self.width)
        y, lower, upper = vector(y, self.n), vector(lower, self.n), vector(upper, self.n)
        strength, linear_term = vector(strength, self.width), vector(linear_term, self.width)
        self.owners = matrix, y, lower, upper, strength, linear_term
        self.matrix, self.y = doubles(matrix), doubles(y)
        self.lower, self.upper = doubles(lower), doubles(upper)
        self.strength, self.linear_term = doubles(strength), doubles(linear_term)


cdef void remove_least_squares(
    double* tableau, int n, int d, double* residual, double* spare, double* squares
) noexcept nogil:
    """`spare` has room for n numbers, and `squares` for d + 1 rows of d."""
    cdef double one = 1, zero = 0
    cdef double* coef = squares + <intp>d * d
    cdef intp i, j
    if d > PANEL:
        dsyrk("L", "T", &d, &n, &one, tableau, &n, &zero, squares, &d)
    else:
        for j in range(d):
            for i in range(j, d):
                squares[j * d + i] = dot(tableau + j * n, tableau + i * n, n)
    if not factor_columns(squares, d, d, d):
        return
    for i in range(n):
        spare[i] = min(max(residual[i], -OUTLYING), OUTLYING)
    for j in range(d):
        coef[j] = dot(tableau + j * n, spare, n)
    for j in range(d):
        coef[j] /= squares[j * d + j]
        add_multiple(-coef[j], squares + j * d + j + 1, coef + j + 1, d - j - 1)
    for j in range(d - 1, -1, -1):
        coef[j] -= dot(squares + j * d + j + 1, coef + j + 1, d - j - 1)
        coef[j] /= squares[j * d + j]
        if not fabs(coef[j]) < OUTLYING:
            return
    for j in range(d):
        add_multiple(-coef[j], tableau + j * n, residual, n)


cdef void set_sides(
    const double* tableau, double* free, double* basic, intp n, intp d, double* slope
) noexcept nogil:
    """Put each free term on its residual's side, and set the costs from their slopes."""
    cdef intp i, j
    cdef bint is_above
    for i in range(n):
        is_above = free[RESIDUAL * n + i] >= 0
        free[SIDE * n + i] = 2 * is_above - 1
        slope[i] = free[(LOWER + is_above) * n + i]
    for j in range(d):
        basic[COST * d + j] = dot(tableau + j * n, slope, n)


def cold_state(program, y, bint from_least_squares):
    cdef Program P = Program(program, y)
    cdef intp i, j, tile, n = P.n, d = P.width
    state = np.empty((d, n)), np.empty((N_FREE_ROWS, n)), np.empty((N_BASIC_ROWS, d))
    scratch = np.empty(n + from_least_squares * (d + 1) * d)
    cdef double* tableau = doubles(state[0])
    cdef double* free = doubles(state[1])
    cdef double* basic = doubles(state[2])
    cdef double* slope = doubles(scratch)
    with nogil:
        for tile in range((n + 31) // 32):
            for j in range(d):
                for i in range(32 * tile, min(32 * tile + 32, n)):
                    tableau[j * n + i] = -P.matrix[i * d + j]
        memcpy(free + RESIDUAL * n, P.y, n * sizeof(double))
        if from_least_squares:
            remove_least_squares(tableau, <int>n, <int>d, free + RESIDUAL * n, slope, slope + n)
        for i in range(n):
            free[i], free[LOWER * n + i], free[UPPER * n + i] = i, P.lower[i], P.upper[i]
        set_sides(tableau, free, basic, n, d, slope)
        for j in range(d):
            basic[j] = n + j
            basic[COST * d + j] -= P.linear_term[j]
            basic[LOWER * d + j], basic[UPPER * d + j] = -P.strength[j], P.strength[j]
    return state


@cython.final
cdef class Vertex:
    """The arrays of `vertex_of`, while they are worked out."""

    cdef Program P
    cdef tuple arrays
    cdef object scratch
    cdef intp* rows
    cdef intp* columns
    cdef double* coef
    cdef double* residual
    cdef double* dual
    cdef double* factors
    cdef int* swaps
    cdef double* side  # of each row and then each coefficient, or 0 if it is basic
    cdef double* linear_term
    cdef double* right
    cdef int count

    def __cinit__(self, Program P, const double[:, ::1] free):
        cdef intp i, n = P.n, d = P.width, n_basic = 0
        if free.shape[0] != N_FREE_ROWS or free.shape[1] != n:
            raise ValueError("The simplex method's state has the wrong shape.")
        self.P, self.scratch = P, np.zeros(n + 3 * d)
        self.side = doubles(self.scratch)
        self.linear_term, self.right = self.side + n + d, self.side + n + 2 * d
        for i in range(n):
            if 0 <= free[0, i] < n + d:
                self.side[<intp>free[0, i]] = free[SIDE, i]
        for i in range(n):
            n_basic += self.side[i] == 0
        for i in range(d):
            self.count += self.side[n + i] != 0
        if n_basic != self.count:
            raise ValueError("The simplex method's state has the wrong labels.")
        self.arrays = (
            np.empty(n_basic, np.intp), np.empty(n_basic, np.intp), np.zeros(d), np.empty(n),
            np.empty(n), np.empty((n_basic, n_basic), order="F"), np.empty(n_basic, np.intc),
        )
        rows, columns, coef, residual, dual, factors, swaps = self.arrays
        self.rows, self.columns = <intp*>address(rows), <intp*>address(columns)
        self.coef, self.residual, self.dual = doubles(coef), doubles(residual), doubles(dual)
        self.factors, self.swaps = doubles(factors), <int*>address(swaps)

    cdef void sum_free_rows(self) noexcept nogil:
        """List the basis, and add up the linear term of the other rows."""
        cdef intp i, k = 0, n = self.P.n, d = self.P.width
        memcpy(self.linear_term, self.P.linear_term, d * sizeof(double))
        for i in range(n):
            if self.side[i] == 0:
                self.rows[k], k = i, k + 1
            else:
                self.dual[i] = (self.P.upper if self.side[i] > 0 else self.P.lower)[i]
                add_multiple(self.dual[i], self.P.matrix + i * d, self.linear_term, d)
        k = 0
        for i in range(d):
            if self.side[n + i] != 0:
                self.columns[k], k = i, k + 1

    cdef bint solve_basis(self) noexcept nogil:
        """Find the coefficients and the basic rows' duals. Return False if it is singular."""
        cdef int failed, one = 1, m = self.count
        cdef intp j, k, d = self.P.width
        for k in range(m):
            self.right[k] = self.P.y[self.rows[k]]
            for j in range(m):
                self.factors[j * m + k] = self.P.matrix[self.rows[k] * d + self.columns[j]]
        dgetrf(&m, &m, self.factors, &m, self.swaps, &failed)
        if failed:
            return False
        dgetrs("N", &m, &one, self.factors, &m, self.swaps, self.right, &m, &failed)
        for k in range(m):
            j = self.columns[k]
            self.coef[j] = self.right[k]
            self.right[k] = self.P.strength[j] * self.side[self.P.n + j] - self.linear_term[j]
        dgetrs("T", &m, &one, self.factors, &m, self.swaps, self.right, &m, &failed)
        for k in range(m):
            self.dual[self.rows[k]] = self.right[k]
            add_multiple(self.right[k], self.P.matrix + self.rows[k] * d, self.linear_term, d)
            self.swaps[k] -= 1  # SciPy counts from 0
        return True

    cdef bint has_sides(self) noexcept nogil:
        """Find the residuals, and return whether each free term is on its side."""
        cdef intp i, n = self.P.n, d = self.P.width
        for i in range(d):
            if not self.coef[i] * self.side[n + i] >= -ZERO and self.P.strength[i] != 0:
                return False
        for i in range(n):
            self.residual[i] = self.P.y[i] - dot(self.P.matrix + i * d, self.coef, d)
            if not self.residual[i] * self.side[i] >= -ZERO and self.P.upper[i] != 0:
                return False
        return True

    cdef double least_slack(self) noexcept nogil:
        cdef intp i, j, k = 0
        cdef double slack, least = INFINITY
        for j in range(self.P.width):
            if self.side[self.P.n + j] == 0:
                slack = self.P.strength[j] - fabs(self.linear_term[j])
                slack /= max(2 * self.P.strength[j], 1.0)
            else:
                i, k = self.rows[k], k + 1
                slack = min(self.dual[i] - self.P.lower[i], self.P.upper[i] - self.dual[i])
                slack /= self.P.upper[i] - self.P.lower[i]
            if slack < least or slack != slack:
                least = slack
        return least


def vertex_of(program, free):
    cdef Vertex vertex = Vertex(Program(program, program.y), free)
    cdef bint is_found
    with nogil:
        vertex.sum_free_rows()
        is_found = (not vertex.count or vertex.solve_basis()) and vertex.has_sides()
    if not is_found:
        return None
    return *vertex.arrays[:5], vertex.least_slack(), vertex.arrays[5:] if vertex.count else ()
