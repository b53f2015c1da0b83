# What the fused passes are made of. A pass serves several fits, which share each tile.

cdef enum:
    # Sums move to their totals after this many rows, which keeps rounding small.
    FLUSH_ROWS = 2048
    LEAST_BATCH = 3  # fewer vectors are quicker one by one
    # Between two fits' vectors. At a power of two they would compete for the same cache sets.
    SPACING = MAX_TILE + 56


@cython.final
cdef class Response:
    """Reads the target and the weights, a tile at a time."""

    cdef list owners
    cdef const double* y
    cdef const double* stored_weight
    cdef const int64_t* working_set
    cdef intp n_left
    cdef int64_t first
    cdef double centre, y_factor, weight_factor, least_weight
    cdef double weight[MAX_TILE]
    cdef double free_weight[MAX_TILE]  # zero for the working set and negligible weights

    def __cinit__(self, rows, intp n_rows):
        y, working_set = vector(rows.y, n_rows), checked_rows(rows.working_set, n_rows)
        self.owners, self.y, self.n_left = [y, working_set], doubles(y), len(working_set)
        self.working_set, self.first = <const int64_t*>address(working_set), rows.first
        if rows.weight is not None:
            self.owners.append(vector(rows.weight, n_rows))
            self.stored_weight = doubles(self.owners[2])
        self.centre, self.y_factor = rows.y_centre, 1 / rows.y_scale
        self.weight_factor, self.least_weight = 1 / rows.weight_scale, rows.least_weight
        fill(self.weight, MAX_TILE, 1.0)

    cdef void load(self, intp start, intp count) noexcept nogil:
        cdef intp i
        cdef double w, least = self.least_weight, factor = self.weight_factor
        if self.stored_weight == NULL:
            fill(self.free_weight, count, 1.0)
        else:
            for i in range(count):
                w = self.stored_weight[start + i] * factor
                self.weight[i], self.free_weight[i] = w, w if w >= least else 0.0
        while self.n_left and self.working_set[0] < start + count:
            if self.working_set[0] >= start:
                self.free_weight[self.working_set[0] - start] = 0.0
            self.working_set += 1
            self.n_left -= 1

    cdef void add_dither(
        self, intp start, intp count, double dither, uint64_t seed, double* residual
    ) noexcept nogil:
        cdef double draws[MAX_TILE]
        cdef intp i
        if dither:
            tile_uniform(seed, self.first + start, count, draws)
            for i in range(count):
                residual[i] += dither * (2 * draws[i] - 1)

    cdef void subtract_from_target(
        self, intp start, intp count, double centre, double* fitted
    ) noexcept nogil:
        cdef const double* y = self.y + start
        cdef double factor = self.y_factor
        cdef intp i
        for i in range(count):
            fitted[i] = (y[i] - centre) * factor - fitted[i]


cdef struct Loss:
    double p, above, below


cdef void tile_slope(Loss loss, intp count, const double* r, double* out) noexcept nogil:
    cdef intp i
    if loss.p == 1:
        for i in range(count):
            out[i] = loss.above if r[i] >= 0 else -loss.below
    elif loss.p == 2:
        memcpy(out, r, count * sizeof(double))
    elif loss.p == 1.5:
        for i in range(count):
            out[i] = copysign(sqrt(fabs(r[i])), r[i])
    else:
        for i in range(count):
            out[i] = copysign(pow(fabs(r[i]), loss.p - 1), r[i])


cdef inline void weigh(
    const double* weight, const double* values, intp count, double* out
) noexcept nogil:
    """A weight of zero gives zero, even for a value that overflowed."""
    cdef intp i
    cdef double product
    for i in range(count):
        product = weight[i] * values[i]
        out[i] = product if weight[i] > 0 else 0.0


cdef inline intp batched_count(intp n_vectors) noexcept nogil:
    """Return how many vectors are handled in batches, the last of which may be short."""
    cdef intp rest = n_vectors % PROBES
    return n_vectors - rest if rest < LEAST_BATCH else n_vectors


cdef object in_batches(vectors):
    """Return the first rows of a matrix as batches, each transposed and padded."""
    cdef intp count = batched_count(len(vectors)), n_batches = (count + PROBES - 1) // PROBES
    padded = np.zeros((n_batches * PROBES, vectors.shape[1]))
    padded[:count] = vectors[:count]
    shape = n_batches, PROBES, vectors.shape[1]
    return np.ascontiguousarray(padded.reshape(shape).transpose(0, 2, 1))


@cython.final
cdef class Fitted:
    """``offset + tile @ slopes`` for several pairs. Number k is at ``k * SPACING``."""

    cdef list owners
    cdef double* vectors
    cdef double* batches
    cdef double* values
    cdef intp n_vectors, length

    def __cinit__(self, pairs, intp width):
        self.n_vectors, self.length = len(pairs), width + 1
        vectors = np.empty((self.n_vectors, self.length))
        for k, (offset, slopes) in enumerate(pairs):
            vectors[k, 0], vectors[k, 1:] = offset, vector(slopes, width)
        self.owners = [vectors, np.empty((self.n_vectors + 1, SPACING))]
        self.vectors, self.values = doubles(vectors), doubles(self.owners[1])
        if batched_count(self.n_vectors):
            self.owners.append(in_batches(vectors))
            self.batches = doubles(self.owners[2])

    cdef void compute(self, Tiles tiles, intp count) noexcept nogil:
        cdef double products[MAX_TILE * PROBES]
        cdef double* v
        cdef double* out
        cdef intp i, k, n_batched = batched_count(self.n_vectors)
        for k in range(self.n_vectors):
            out = self.values + k * SPACING
            if k >= n_batched:
                v = self.vectors + k * self.length
                tile_multiply(tiles, count, v + 1, v[0], out)
                continue
            if k % PROBES == 0:
                v = self.batches + k * self.length
                tile_project(tiles, count, v + PROBES, v, products)
            v = products + k % PROBES
            for i in range(count):
                out[i] = v[i * PROBES]


@cython.final
cdef class ColumnSums:
    """For each fit, ``[1 X].T @ u`` and on request ``([1 X]**2).T @ c``.

    A tile's u and c are written to `duals` and `sizes`, fit k's at ``k * SPACING``.
    """

    cdef object sums_array, factors_array
    cdef double* totals
    cdef double* recent
    cdef double* squares
    cdef double* duals
    cdef double* sizes
    cdef intp n_fits, n_padded, length, n_recent
    cdef bint has_squares

    def __cinit__(self, intp n_fits, intp width, bint has_squares):
        self.n_fits, self.length, self.has_squares = n_fits, width + 1, has_squares
        self.n_padded = n_fits
        if batched_count(n_fits) == n_fits:
            self.n_padded = (n_fits + PROBES - 1) // PROBES * PROBES
        self.sums_array = np.zeros((3, self.n_padded, self.length))
        self.totals = doubles(self.sums_array)
        self.squares = self.totals + self.n_padded * self.length
        self.recent = self.squares + self.n_padded * self.length
        self.factors_array = np.zeros((2, self.n_padded, SPACING))
        self.duals = doubles(self.factors_array)
        self.sizes = self.duals + self.n_padded * SPACING

    cdef void add(self, Tiles tiles, intp count) noexcept nogil:
        cdef intp k = 0, n_batched = batched_count(self.n_fits)
        cdef double* out
        cdef double* squares
        cdef double* u
        cdef double* c
        while k < self.n_fits:
            out, squares = self.recent + k * self.length, self.squares + k * self.length
            u, c = self.duals + k * SPACING, self.sizes + k * SPACING
            if k < n_batched:
                add_batch(tiles, count, u, out, False)
                if self.has_squares:
                    add_batch(tiles, count, c, squares, True)
                k += PROBES
                continue
            out[0] += add_up(u, count)
            if self.has_squares:
                squares[0] += add_up(c, count)
            tile_accumulate(
                tiles, count, u, out + 1, c if self.has_squares else NULL, squares + 1
            )
            k += 1
        self.n_recent += count
        if self.n_recent >= max(<intp>FLUSH_ROWS, self.length):
            self.flush()

    cdef void flush(self) noexcept nogil:
        add_multiple(1.0, self.recent, self.totals, self.n_padded * self.length)
        fill(self.recent, self.n_padded * self.length, 0.0)
        self.n_recent = 0

    cdef object result(self, intp which, intp fit):
        """Return a fit's sums if `which` is 0, and its squares if it is 1."""
        cdef intp first = fit // PROBES * PROBES
        if fit >= batched_count(self.n_fits):
            return self.sums_array[which, fit]
        batch = self.sums_array[which, first : first + PROBES]
        return batch.reshape(self.length, PROBES)[:, fit - first]


cdef inline void add_batch(
    Tiles tiles, intp count, const double* values, double* out, bint is_squared
) noexcept nogil:
    cdef double factors[MAX_TILE * PROBES]
    cdef intp i, k
    for k in range(PROBES):
        out[k] += add_up(values + k * SPACING, count)
    for i in range(count):
        for k in range(PROBES):
            factors[i * PROBES + k] = values[k * SPACING + i]
    tile_accumulate_batch(tiles, count, factors, out + PROBES, is_squared)


@cython.final
cdef class Chosen:
    """Rows that a pass picks, each with three numbers."""

    cdef double* records  # the row, and then its numbers
    cdef intp count, capacity
    cdef bint has_failed

    def __dealloc__(self):
        free(self.records)

    cdef void add_above(
        self, double threshold, intp start, intp count, const double* priority,
        const double* score, const double* slope,
    ) noexcept nogil:
        cdef int32_t picked[MAX_TILE + 1]
        cdef intp i, k, n_picked = 0
        cdef double* record
        for i in range(count):  # without a branch, which would often be mispredicted
            picked[n_picked] = <int32_t>i
            n_picked += priority[i] > threshold
        if self.count + n_picked > self.capacity:
            k = 2 * (self.count + MAX_TILE)
            record = <double*>realloc(self.records, 4 * k * sizeof(double))
            if record == NULL:
                self.has_failed = True
                return
            self.records, self.capacity = record, k
        for k in range(n_picked):
            i, record = picked[k], self.records + 4 * (self.count + k)
            record[0], record[1] = <double>(start + i), priority[i]
            record[2], record[3] = score[i], slope[i]
        self.count += n_picked

    cdef tuple finish(self):
        if self.has_failed:
            raise MemoryError()
        rows, numbers = np.empty(self.count, np.int64), np.empty((self.count, 3))
        cdef int64_t* row = <int64_t*>address(rows)
        cdef double* number = doubles(numbers)
        cdef intp k
        for k in range(self.count):
            row[k] = <int64_t>self.records[4 * k]
            memcpy(number + 3 * k, self.records + 4 * k + 1, 3 * sizeof(double))
        return rows, numbers
