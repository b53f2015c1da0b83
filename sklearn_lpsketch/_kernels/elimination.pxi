# The first rows of a sparse LDL factorisation, and the entries of the inverse on their
# pattern. A row's parent in the elimination tree is its first column.


@cython.final
cdef class Elimination:
    cdef readonly object pivots
    cdef readonly tuple arrays
    cdef double* data
    cdef int32_t* indices
    cdef int64_t* indptr
    cdef double* pivot
    cdef intp count, width

    def __cinit__(self, upper, diagonal, double least):
        self.count, self.width = upper.shape
        cdef const int64_t[::1] starts = vector(upper.indptr, self.width + 1, np.int64)
        cdef const int32_t[::1] rows = np.append(upper.indices, 0).astype(np.int32)
        cdef const double[::1] values = vector(np.append(upper.data, 0.0), len(rows))
        lengths, own = np.diff(starts), np.asarray(rows)[: len(rows) - 1]
        is_valid = starts[0] == 0 and starts[self.width] == len(own) and (lengths >= 0).all()
        limits = np.minimum(np.arange(self.width), self.count)
        if not (is_valid and ((0 <= own) & (own < np.repeat(limits, lengths))).all()):
            raise ValueError("The entries must be to the right of the diagonal.")
        self.pivots = vector(diagonal, self.count).copy()
        self.pivot = doubles(self.pivots)

        bounds = np.zeros(self.count + 1, np.int64)
        self.trace(starts, rows, values, bounds[1:], False)
        np.cumsum(bounds, out=bounds)
        size = bounds[self.count]
        self.arrays = np.empty(size), np.empty(size, np.int32), bounds
        self.data, self.indices = doubles(self.arrays[0]), <int32_t*>address(self.arrays[1])
        self.indptr = <int64_t*>address(bounds)
        self.trace(starts, rows, values, bounds.copy(), True)
        self.factor(least)

    cdef trace(
        self, const int64_t[::1] starts, const int32_t[::1] rows, const double[::1] values,
        int64_t[::1] ends, bint writes,
    ):
        """Count or write each row's entries. Column k has those on the paths up the tree."""
        cdef int64_t[:, ::1] marks = np.full((2, self.count + 1), -1, np.int64)
        cdef int64_t* parent = &marks[0, 0]
        cdef int64_t* seen = &marks[1, 0]
        cdef intp e, i, k
        with nogil:
            for k in range(self.width):
                for e in range(starts[k], starts[k + 1]):
                    i = rows[e]
                    while i < min(k, self.count) and seen[i] != k:
                        if writes:
                            self.indices[ends[i]], self.data[ends[i]] = <int32_t>k, 0.0
                        if parent[i] < 0:
                            parent[i] = k
                        seen[i], ends[i] = k, ends[i] + 1
                        i = parent[i]
                    if writes:
                        self.data[ends[rows[e]] - 1] += values[e]

    cdef factor(self, double least):
        """Each row takes the updates of the earlier ones, which wait for it in a list."""
        cdef int64_t[:, ::1] lists = np.full((3, self.count + 1), -1, np.int64)
        cdef int64_t* head = &lists[0, 0]
        cdef int64_t* following = &lists[1, 0]
        cdef int64_t* reached = &lists[2, 0]  # each row's next entry
        cdef double[::1] work = np.zeros(self.width + 1)
        cdef const int32_t* indices = self.indices
        cdef const int64_t* indptr = self.indptr
        cdef double* data = self.data
        cdef intp e, j, k, later
        cdef double pivot, floor, factor
        with nogil:
            for j in range(self.count):
                pivot, k = self.pivot[j], head[j]
                floor = least * max(pivot, 0.0)
                for e in range(indptr[j], indptr[j + 1]):
                    work[indices[e]] = data[e]
                while k >= 0:
                    later, factor = following[k], data[reached[k]] * self.pivot[k]
                    pivot -= factor * data[reached[k]]
                    reached[k] += 1
                    for e in range(reached[k], indptr[k + 1]):
                        work[indices[e]] -= factor * data[e]
                    self.enlist(k, reached[k], head, following)
                    k = later
                pivot = pivot if floor < pivot < INFINITY else 0.0
                self.pivot[j], factor = pivot, 1 / pivot if pivot > 0 else 0.0
                for e in range(indptr[j], indptr[j + 1]):
                    data[e] = work[indices[e]] * factor
                reached[j] = indptr[j]
                self.enlist(j, reached[j], head, following)

    cdef inline void enlist(self, intp k, intp entry, int64_t* head, int64_t* following) noexcept nogil:
        if entry < self.indptr[k + 1] and self.indices[entry] < self.count:
            following[k], head[self.indices[entry]] = head[self.indices[entry]], k

    cdef substitute(self, double[:, ::1] values, bint is_forward):
        if values.shape[0] != self.width:
            raise ValueError("The right side has the wrong length.")
        cdef intp e, j, turn, n = values.shape[1]
        cdef const int32_t* indices = self.indices
        cdef const double* data = self.data
        cdef double* x = &values[0, 0]
        cdef double own
        with nogil:
            for turn in range(self.count if n else 0):
                j = turn if is_forward else self.count - 1 - turn
                own = x[j]
                if n > 1:
                    for e in range(self.indptr[j], self.indptr[j + 1]):
                        if is_forward:
                            add_multiple(-data[e], x + j * n, x + indices[e] * n, n)
                        else:
                            add_multiple(-data[e], x + indices[e] * n, x + j * n, n)
                elif is_forward:
                    for e in range(self.indptr[j], self.indptr[j + 1]):
                        x[indices[e]] -= data[e] * own
                else:
                    for e in range(self.indptr[j], self.indptr[j + 1]):
                        own -= data[e] * x[indices[e]]
                    x[j] = own

    def forward(self, values):
        self.substitute(values if values.ndim == 2 else values[:, None], True)

    def backward(self, values):
        self.substitute(values if values.ndim == 2 else values[:, None], False)

    def inverse(self, border, dense):
        cdef intp n_border = border.shape[1], n_corner = self.width - self.count
        cdef intp step = n_corner + n_border
        if border.shape[0] != self.count or dense.shape != (step, step):
            raise ValueError("The border or the dense block has the wrong shape.")
        results = (
            1 / self.pivots, np.zeros(len(self.arrays[0])),
            np.ascontiguousarray(-(border @ dense[n_corner:, n_corner:])),
        )
        border, dense = vector(border, border.size), vector(dense, dense.size)
        cdef const double* tail = doubles(border)
        cdef const double* block = doubles(dense)
        cdef double* diagonal = doubles(results[0])
        cdef double* z = doubles(results[1])
        cdef double* cross = doubles(results[2])
        cdef const int32_t* indices = self.indices
        cdef const double* u = self.data
        cdef const double* line
        cdef intp a, b, e, j, k, start, stop, split
        cdef double total
        with nogil:
            for j in range(self.count - 1, -1, -1):
                start = split = self.indptr[j]
                stop = self.indptr[j + 1]
                for a in range(start, stop):
                    k, total = indices[a], 0.0
                    if k < self.count:  # the rest of row j's pattern is part of row k's
                        total, e, split = diagonal[k] * u[a], self.indptr[k], a + 1
                        for b in range(a + 1, stop):
                            while indices[e] != indices[b]:
                                e += 1
                            total += z[e] * u[b]
                            z[b] -= z[e] * u[a]
                        line = cross + k * n_border
                    else:
                        line = block + (k - self.count) * step
                        for b in range(split, stop):
                            total += line[indices[b] - self.count] * u[b]
                        line += n_corner
                    z[a] -= total + dot(line, tail + j * n_border, n_border)
                    add_multiple(-u[a], line, cross + j * n_border, n_border)
                diagonal[j] -= dot(z + start, u + start, stop - start)
                diagonal[j] -= dot(cross + j * n_border, tail + j * n_border, n_border)
        return results
