# Many small problems: their working columns, and the sums that prove their fits.

from .segments import SegmentSums


@cython.final
cdef class SegmentReader:
    """Holds one segment's working columns at a time, each in a run of `n` numbers."""

    cdef tuple owners
    cdef const double* X
    cdef const double* y
    cdef const double* weight
    cdef const int64_t* starts
    cdef const int64_t* stops
    cdef double* columns
    cdef double* size  # of each column, or 0 if it is empty
    cdef intp count, first, width, longest, total, n, start

    def __cinit__(self, segments):
        X, y, weight, starts, stops, intercept = segments
        self.count, self.first = len(starts), bool(intercept)
        self.width = self.first + X.shape[1]
        starts, stops = vector(starts, self.count, np.int64), vector(stops, self.count, np.int64)
        if not ((0 <= starts) & (starts < stops) & (stops <= len(X))).all() or not self.width:
            raise ValueError("Each segment must have some of the rows, and some columns.")
        self.longest, self.total = (stops - starts).max(initial=1), (stops - starts).sum()
        self.owners = (
            vector(X, X.size), vector(y, len(X)), vector(weight, len(X)), starts, stops,
            np.empty((self.longest + 1) * self.width),
        )
        self.X, self.y = doubles(self.owners[0]), doubles(self.owners[1])
        self.weight, self.size = doubles(self.owners[2]), doubles(self.owners[5])
        self.starts, self.stops = <const int64_t*>address(starts), <const int64_t*>address(stops)
        self.columns = self.size + self.width

    cdef inline const double* first_row(self) noexcept nogil:
        return self.X + self.start * (self.width - self.first)

    cdef void load(self, intp k) noexcept nogil:
        cdef intp i, j, n = self.stops[k] - self.starts[k], step = self.width - self.first
        cdef const double* stored
        cdef double* column
        cdef double centre, largest, inverse
        cdef int exponent
        self.n, self.start = n, self.starts[k]
        if self.first:
            fill(self.columns, n, 0.5)
            self.size[0] = 2.0
        for j in range(self.first, self.width):
            stored, column = self.first_row() + j - self.first, self.columns + j * n
            centre = stored[0] * self.first
            for i in range(n):
                column[i] = stored[i * step] - centre
            largest = largest_size(column, n)
            frexp(largest, &exponent)
            self.size[j], inverse = ldexp(largest > 0, exponent), ldexp(1.0, -exponent)
            for i in range(n):
                column[i] *= inverse


cdef inline double largest_size(const double* values, intp count) noexcept nogil:
    cdef vec most = vfill(0)
    cdef double largest = 0
    cdef intp i
    for i in range(count // LANES):
        most = vmax(most, vmax(vload(values + i * LANES), -vload(values + i * LANES)))
    for i in range(LANES):
        largest = max(largest, lane(most, i))
    for i in range(count // LANES * LANES, count):
        largest = max(largest, fabs(values[i]))
    return largest


cdef double accurate_sum(
    double total, double other, const double* a, const double* b, intp count
) noexcept nogil:
    """Return ``total + other + a @ b``, as if in twice the precision."""
    cdef double new, taken, lost = 0
    cdef intp j
    for j in range(count + 1):
        new = total + other
        taken = new - total
        lost += (total - (new - taken)) + (other - taken)
        total = new
        if j < count:
            other = a[j] * b[j]
            lost += fma(a[j], b[j], -other)
    return total + lost


def sum_segments(segments, loss, coefs, duals):
    cdef SegmentReader S = SegmentReader(segments)
    cdef intp i, j, k, m, n, d = S.width
    cdef double above = loss.above, below = loss.below, level, working
    coefs, duals, scratch = vector(coefs, S.count * d), vector(duals, S.total), np.empty(4 * S.longest)
    results = np.empty((4, S.count)), np.empty((2, S.count, d)), np.empty((S.count, d, d))
    sizes = np.empty((S.count, d))
    cdef double[:, ::1] totals = results[0]
    cdef double[:, :, ::1] gradients = results[1], gram = results[2]
    cdef double* size = doubles(sizes)
    cdef const double* coef = doubles(coefs)
    cdef const double* dual = doubles(duals)
    cdef double* residual = doubles(scratch)
    cdef double* terms = residual + S.longest
    cdef double* force = terms + S.longest
    cdef double* spare = force + S.longest
    cdef const double* weight
    cdef const double* column
    with nogil:
        for k in range(S.count):
            S.load(k)
            n, weight, level = S.n, S.weight + S.start, S.y[S.start] * S.first
            for i in range(n):
                residual[i] = S.y[S.start + i] - level
                terms[i], force[i] = fabs(residual[i]), weight[i] * min(max(dual[i], -below), above)
            for j in range(d):
                working, column = coef[j], S.columns + j * n
                if j < S.first:
                    working = accurate_sum(coef[0], -level, S.first_row(), coef + 1, d - 1)
                working, size[k * d + j] = working * S.size[j], S.size[j]
                for i in range(n):
                    residual[i] -= column[i] * working
                    terms[i] += fabs(column[i] * working)
                    spare[i] = force[i] * column[i]
                gradients[0, k, j], gradients[1, k, j] = add_up(spare, n), dot(spare, spare, n)
                for i in range(n):
                    spare[i] = weight[i] * weight[i] * column[i]
                for m in range(j + 1):
                    gram[k, j, m] = gram[k, m, j] = dot(spare, S.columns + m * n, n)
            for i in range(n):
                spare[i] = (above if residual[i] >= 0 else -below) * residual[i]
            totals[0, k], totals[1, k] = dot(weight, spare, n), dot(force, residual, n)
            totals[2, k], totals[3, k] = dot(weight, terms, n), add_up(weight, n)
            coef, dual = coef + d, dual + n
    return SegmentSums(*results[0], *results[1], results[2], sizes)
