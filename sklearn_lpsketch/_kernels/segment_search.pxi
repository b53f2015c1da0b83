# The simplex method on one segment after another. Terms have the labels of `vertices.py`,
# among the segment's rows and the working columns that are not empty.

from . import segments as _segments

cdef double TOLERANCE = _segments.TOLERANCE
cdef intp STEPS_PER_COLUMN = _segments.STEPS_PER_COLUMN, LEAST_STEPS = _segments.LEAST_STEPS
# A row of the last basis enters again only on a pivot of this size.
cdef double LEAST_PIVOT = 1e-6
# What refinement leaves of a zero, as a share of the largest coefficient.
cdef double DUST = 1e-20


@cython.final
cdef class SegmentSearch:
    cdef SegmentReader S
    cdef Pivots pivots
    cdef tuple owners
    cdef int64_t* used  # the working columns that are not empty
    cdef int64_t* basis  # the rows on the last fit, among all the rows
    cdef int64_t* places  # where each coefficient is among the free terms
    cdef double* spare
    cdef double* solution
    cdef intp n_basic

    def __cinit__(self, SegmentReader S):
        cdef intp n = S.longest, d = S.width
        self.owners = (
            np.empty((d, n)), np.empty((N_FREE_ROWS, n)), np.empty((N_BASIC_ROWS, d)),
            np.empty(3 * d, np.int64), np.empty(n + 2 * d),
        )
        self.S, self.pivots = S, Pivots(*self.owners[:3])
        self.used, self.solution = <int64_t*>address(self.owners[3]), doubles(self.owners[4])
        self.basis, self.places, self.spare = self.used + d, self.used + 2 * d, self.solution + d

    cdef bint begin(
        self, double above, double below, double centre, double scale, const double* dither
    ) noexcept nogil:
        """Make the cold state, less its sides. Return False if it has no vertex."""
        cdef intp i, j, n = self.S.n, d = 0
        cdef const double* weight = self.S.weight + self.S.start
        cdef const double* y = self.S.y + self.S.start
        cdef double* free = self.pivots.free
        cdef double* tableau = self.pivots.tableau
        cdef const double* column
        cdef double unit = 1 / largest_size(weight, n), inverse = 1 / scale
        for j in range(self.S.width):
            if self.S.size[j] != 0:
                column = self.S.columns + j * n
                for i in range(n):
                    tableau[d * n + i] = -column[i]
                self.used[d], d = j, d + 1
        self.pivots.n, self.pivots.width, self.pivots.n_delayed = n, d, 0
        for i in range(n):
            free[i], free[SIDE * n + i] = <int>i, 1.0
        for i in range(n):
            free[LOWER * n + i] = -below * unit * weight[i]
        for i in range(n):
            free[UPPER * n + i] = above * unit * weight[i]
        for i in range(n):
            free[RESIDUAL * n + i] = (y[i] - centre) * inverse + dither[i]
        fill(self.pivots.basic, N_BASIC_ROWS * d, 0.0)
        for j in range(d):
            self.pivots.basic[j] = n + j
        return 0 < d <= n

    cdef void enter_last_basis(self) noexcept nogil:
        """Put the last fit's rows on the fit again, each in place of a coefficient."""
        cdef intp i, j, k, best, n = self.pivots.n, d = self.pivots.width
        cdef double* edge
        for k in range(self.n_basic):
            i, best = self.basis[k] - self.S.start, -1
            if not 0 <= i < n:
                continue
            self.pivots.found[0] = Crossing(0.0, 1.0, i)
            fill(self.spare, d, 0.0)
            self.pivots.add_terms(self.pivots.found, 1, self.spare)
            for j in range(d):
                if self.pivots.basic[j] >= n and fabs(self.spare[j]) > (
                    LEAST_PIVOT if best < 0 else fabs(self.spare[best])
                ):
                    best = j
            if best >= 0:
                edge = self.pivots.next_edge(best)
                self.pivots.found[0].length = -self.pivots.free[RESIDUAL * n + i] / edge[i]
                self.pivots.exchange(best, 1.0, 1)
                if self.pivots.n_delayed == self.pivots.max_delayed:
                    self.pivots.apply_updates()
        self.pivots.apply_updates()

    cdef bint enter_level_columns(self) noexcept nogil:
        """Move along each level edge of a coefficient, to the nearest row."""
        cdef intp j, count
        cdef double sign
        cdef double* edge
        for j in range(self.pivots.width):
            if self.pivots.basic[j] >= self.pivots.n:
                self.pivots.apply_updates()
                edge, sign = self.pivots.next_edge(j), 1.0
                count = self.pivots.line_search(edge, sign, 1e-300)
                if not count:
                    count, sign = self.pivots.line_search(edge, -1.0, 1e-300), -1.0
                if not count:
                    return False
                self.pivots.exchange(j, sign, count)
        return True

    cdef bint search(self) noexcept nogil:
        cdef intp d = self.pivots.width, max_steps = STEPS_PER_COLUMN * d + LEAST_STEPS
        self.enter_last_basis()
        self.n_basic = 0
        set_sides(self.pivots.tableau, self.pivots.free, self.pivots.basic, self.pivots.n, d, self.spare)
        if self.pivots.run(TOLERANCE, max_steps) != OPTIMAL or not self.enter_level_columns():
            return False
        self.pivots.apply_updates()
        return True

    cdef bint read_duals(self, double above, double below, double* dual) noexcept nogil:
        """Write each row's, and note the basis. Return False if that has a coefficient."""
        cdef intp i, j, label, n = self.pivots.n, d = self.pivots.width
        cdef const double* free = self.pivots.free
        cdef const double* basic = self.pivots.basic
        for i in range(n):
            label = <intp>free[i]
            if label < n:
                dual[label] = above if free[SIDE * n + i] > 0 else -below
            else:
                self.places[label - n] = i
        for j in range(d):
            label = <intp>basic[j]
            if label >= n:
                return False
            dual[label] = -basic[COST * d + j] / basic[UPPER * d + j] * above
            self.basis[j] = self.S.start + label
        self.n_basic = d
        return True

    cdef void read_coefficients(self, double* coef) noexcept nogil:
        """Fit the basis's true y, by refinement with the inverse that the tableau holds."""
        cdef intp _, i, j, m, n = self.pivots.n, d = self.pivots.width, first = self.S.first
        cdef double level = self.S.y[self.basis[0]] * first, least
        cdef double* z = self.solution
        fill(z, d, 0.0)
        for _ in range(3):
            for j in range(d):
                i, self.spare[j] = self.basis[j] - self.S.start, self.S.y[self.basis[j]] - level
                for m in range(d):
                    self.spare[j] -= self.S.columns[self.used[m] * n + i] * z[m]
            for m in range(d):
                for j in range(d):
                    z[m] -= self.pivots.tableau[j * n + self.places[m]] * self.spare[j]
        fill(coef, self.S.width, 0.0)
        least = DUST * largest_size(z, d)
        for m in range(d):
            coef[self.used[m]] = 0.0 if fabs(z[m]) < least else z[m] / self.S.size[self.used[m]]
        if first:
            coef[0] = -accurate_sum(-level, -coef[0], self.S.first_row(), coef + 1, self.S.width - 1)


def solve_segments(segments, loss, y_units, dither, is_dropped):
    cdef SegmentReader S = SegmentReader(segments)
    cdef SegmentSearch search = SegmentSearch(S)
    cdef double above = loss.above, below = loss.below
    y_units, dither = vector(y_units, 2 * S.count), vector(dither, len(segments.y))
    is_dropped = vector(is_dropped, S.count * S.width, np.uint8)
    results = np.full((S.count, S.width), np.nan), np.zeros(S.total)
    cdef const double* units = doubles(y_units)
    cdef const double* draws = doubles(dither)
    cdef double* coef = doubles(results[0])
    cdef double* dual = doubles(results[1])
    cdef const uint8_t* dropped = <const uint8_t*>address(is_dropped)
    cdef intp j, k
    with nogil:
        for k in range(S.count):
            S.load(k)
            for j in range(S.width):
                if dropped[k * S.width + j]:
                    S.size[j] = 0
            if (
                search.begin(above, below, units[2 * k], units[2 * k + 1], draws + S.start)
                and search.search()
                and search.read_duals(above, below, dual)
            ):
                search.read_coefficients(coef + k * S.width)
            dual += S.n
    return results
