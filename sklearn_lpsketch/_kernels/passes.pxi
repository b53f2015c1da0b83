# The fused passes: each reads a block once.

cdef enum:
    # Sums move to their totals after this many rows, which keeps rounding small.
    FLUSH_ROWS = 2048


@cython.final
cdef class Response:
    """Reads the target and the weights, a tile at a time."""

    cdef list owners
    cdef const double* y
    cdef const double* stored_weight
    cdef const int64_t* held
    cdef intp n_held
    cdef int64_t first
    cdef double centre, y_factor, weight_factor, least_weight
    cdef double weight[MAX_TILE]
    cdef double free_weight[MAX_TILE]  # zero for held rows and negligible weights

    def __cinit__(self, rows, intp n_rows):
        y, held = vector(rows.y, n_rows), checked_rows(rows.held, n_rows)
        self.owners, self.y, self.n_held = [y, held], doubles(y), len(held)
        self.held, self.first = <const int64_t*>address(held), rows.first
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
        while self.n_held and self.held[0] < start + count:
            if self.held[0] >= start:
                self.free_weight[self.held[0] - start] = 0.0
            self.held += 1
            self.n_held -= 1

    cdef void subtract_from_target(
        self, intp start, intp count, double centre, double* fitted
    ) noexcept nogil:
        cdef const double* y = self.y + start
        cdef double factor = self.y_factor
        cdef intp i
        for i in range(count):
            fitted[i] = (y[i] - centre) * factor - fitted[i]


@cython.final
cdef class Residuals:
    """The dithered residuals at a point."""

    cdef object slopes
    cdef double* v
    cdef double offset, dither
    cdef uint64_t seed

    def __cinit__(self, point, intp width):
        self.slopes = vector(point.slopes, width)
        self.v, self.offset = doubles(self.slopes), point.offset
        self.dither, self.seed = point.dither, point.seed

    cdef void compute(
        self, Tiles tiles, Response rows, intp start, intp count, double* out
    ) noexcept nogil:
        cdef double draws[MAX_TILE]
        cdef double dither = self.dither
        cdef intp i
        tile_multiply(tiles, count, self.v, self.offset, out)
        rows.subtract_from_target(start, count, rows.centre, out)
        if dither:
            tile_uniform(self.seed, rows.first + start, count, draws)
            for i in range(count):
                out[i] += dither * (2 * draws[i] - 1)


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


@cython.final
cdef class ColumnSums:
    """``[1 X].T @ u``, and on request ``([1 X]**2).T @ c``."""

    cdef object result
    cdef double* totals
    cdef double* recent
    cdef double* squares
    cdef intp length, n_recent

    def __cinit__(self, intp width):
        self.length, self.result = width + 1, np.zeros((3, width + 1))
        self.totals = doubles(self.result)
        self.squares, self.recent = self.totals + self.length, self.totals + 2 * self.length

    cdef void add(
        self, Tiles tiles, intp count, const double* u, const double* c
    ) noexcept nogil:
        self.recent[0] += add_up(u, count)
        if c != NULL:
            self.squares[0] += add_up(c, count)
        tile_accumulate(tiles, count, u, self.recent + 1, c, self.squares + 1)
        self.n_recent += count
        if self.n_recent >= max(<intp>FLUSH_ROWS, self.length):
            self.flush()

    cdef void flush(self) noexcept nogil:
        add_multiple(1.0, self.recent, self.totals, self.length)
        fill(self.recent, self.length, 0.0)
        self.n_recent = 0


@cython.final
cdef class Chosen:
    """Rows that a pass picks, each with three numbers."""

    cdef object rows_array, numbers_array
    cdef int64_t* rows
    cdef double* numbers
    cdef intp count

    def __cinit__(self, intp n_rows):
        self.rows_array = np.empty(n_rows + 1, np.int64)
        self.numbers_array = np.empty((n_rows + 1, 3))
        self.rows = <int64_t*>address(self.rows_array)
        self.numbers = doubles(self.numbers_array)

    cdef void add_above(
        self, double threshold, intp start, intp count, const double* priority,
        const double* score, const double* slope,
    ) noexcept nogil:
        cdef int32_t picked[MAX_TILE + 1]
        cdef intp i, k, n_picked = 0
        for i in range(count):  # without a branch, which would often be mispredicted
            picked[n_picked] = <int32_t>i
            n_picked += priority[i] > threshold
        for k in range(n_picked):
            i = picked[k]
            self.rows[self.count] = start + i
            self.numbers[3 * self.count] = priority[i]
            self.numbers[3 * self.count + 1] = score[i]
            self.numbers[3 * self.count + 2] = slope[i]
            self.count += 1

    cdef tuple finish(self):
        return self.rows_array[: self.count].copy(), self.numbers_array[: self.count].copy()


def sample(parts, rows, projection, double p, uint64_t seed, double threshold):
    cdef Tiles tiles = Tiles(parts)
    cdef Response response = Response(rows, tiles.n_rows)
    cdef Projector projector = Projector(projection, tiles.width)
    cdef Chosen chosen = Chosen(tiles.n_rows)
    cdef double score[MAX_TILE]
    cdef double priority[MAX_TILE]
    cdef intp i, count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            response.load(start, count)
            projector.apply(tiles, count, score)
            if p == 1:
                for i in range(count):
                    score[i] = sqrt(score[i])
            elif p < 2:
                for i in range(count):
                    score[i] = pow(score[i], p / 2)
            weigh(response.free_weight, score, count, score)
            tile_uniform(seed, response.first + start, count, priority)
            for i in range(count):
                priority[i] = score[i] / priority[i] if score[i] == score[i] else INFINITY
            chosen.add_above(threshold, start, count, priority, score, score)
            start += count
    return chosen.finish()


def screen(parts, rows, loss, point, rule):
    cdef Tiles tiles = Tiles(parts, 2 if rule.projection is None else 3)
    cdef Response response = Response(rows, tiles.n_rows)
    cdef Residuals residuals = Residuals(point, tiles.width)
    cdef bint is_projected = rule.projection is not None
    cdef Projector projector = (
        Projector(rule.projection, tiles.width) if is_projected else None
    )
    cdef ColumnSums sums = ColumnSums(tiles.width)
    cdef Chosen chosen = Chosen(tiles.n_rows)
    cdef Loss shape = Loss(loss.p, loss.above, loss.below)
    cdef double least = rule.least_bandwidth, tail = rule.tail, value = 0, tiny = 1e-150
    cdef uint64_t seed = rule.seed
    cdef double r[MAX_TILE]
    cdef double slope[MAX_TILE]
    cdef double dual[MAX_TILE]
    cdef double bandwidth[MAX_TILE]
    cdef double score[MAX_TILE]
    cdef double priority[MAX_TILE]
    cdef double boost
    cdef intp i, count, start = 0
    with nogil:
        fill(bandwidth, MAX_TILE, least)
        while start < tiles.n_rows:
            count = tiles.load(start)
            response.load(start, count)
            residuals.compute(tiles, response, start, count, r)
            if is_projected:
                projector.apply(tiles, count, bandwidth)
                for i in range(count):
                    bandwidth[i] = sqrt(bandwidth[i] + least * least)
            tile_slope(shape, count, r, slope)
            weigh(response.free_weight, slope, count, dual)
            value += dot(dual, r, count)
            sums.add(tiles, count, dual, NULL)
            if tail == 0:
                for i in range(count):
                    priority[i] = bandwidth[i] - fabs(r[i])
                weigh(response.free_weight, priority, count, priority)
                chosen.add_above(0.0, start, count, priority, bandwidth, slope)
            else:
                for i in range(count):
                    score[i] = bandwidth[i] / (fabs(r[i]) + tiny)
                if shape.p > 1:
                    for i in range(count):
                        score[i] *= fabs(slope[i]) + tiny
                weigh(response.free_weight, score, count, score)
                tile_uniform(seed, response.first + start, count, priority)
                for i in range(count):
                    boost = tail / priority[i]
                    priority[i] = score[i] * (boost if boost > 1 else 1.0)
                chosen.add_above(1.0, start, count, priority, score, slope)
            start += count
        sums.flush()
    return value / shape.p, sums.result[0], *chosen.finish()


def evaluate(parts, rows, loss, offset, slopes, point, double tolerance, residual=None):
    cdef Tiles tiles = Tiles(parts, 3)
    cdef Response response = Response(rows, tiles.n_rows)
    cdef Residuals reference = None if point is None else Residuals(point, tiles.width)
    cdef ColumnSums sums = ColumnSums(tiles.width)
    cdef Chosen chosen = Chosen(tiles.n_rows)
    cdef Loss shape = Loss(loss.p, loss.above, loss.below)
    cdef const double* v = NULL
    cdef const double* given = NULL
    if residual is None:
        slopes = vector(slopes, tiles.width)
        v = doubles(slopes)
    else:
        residual = vector(residual, tiles.n_rows)
        given = doubles(residual)
    cdef double intercept = offset, value = 0, dual_value = 0, size
    cdef double inverse_p = 1 / shape.p
    cdef bint has_reference = point is not None
    cdef double r[MAX_TILE]
    cdef double other[MAX_TILE]
    cdef double slope[MAX_TILE]
    cdef double dual[MAX_TILE]
    cdef double work[MAX_TILE]
    cdef double share[MAX_TILE]
    cdef intp i, count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            response.load(start, count)
            if given == NULL:
                tile_multiply(tiles, count, v, intercept, r)
                response.subtract_from_target(start, count, 0.0, r)
            else:
                memcpy(r, given + start, count * sizeof(double))
            tile_slope(shape, count, r, slope)
            for i in range(count):
                work[i] = slope[i] * r[i] * inverse_p
            weigh(response.weight, work, count, share)
            value += add_up(share, count)
            if has_reference:
                reference.compute(tiles, response, start, count, other)
                tile_slope(shape, count, other, dual)
                if shape.p == 1:
                    for i in range(count):
                        work[i] = fabs(r[i]) if dual[i] != slope[i] else 0.0
                        work[i] = work[i] if response.free_weight[i] > 0 else 0.0
                    chosen.add_above(tolerance, start, count, work, r, dual)
            else:
                memcpy(other, r, count * sizeof(double))
                memcpy(dual, slope, count * sizeof(double))
            for i in range(count):
                work[i] = dual[i] * (r[i] - (1 - inverse_p) * other[i])
            weigh(response.free_weight, work, count, share)
            dual_value += add_up(share, count)
            for i in range(count):
                size = fabs(dual[i])
                work[i] = size if size > fabs(slope[i]) else fabs(slope[i])
            weigh(response.weight, work, count, work)
            for i in range(count):
                work[i] *= work[i]
            weigh(response.free_weight, dual, count, dual)
            sums.add(tiles, count, dual, work)
            start += count
        sums.flush()
    return value, dual_value, sums.result[0], sums.result[1], *chosen.finish()
