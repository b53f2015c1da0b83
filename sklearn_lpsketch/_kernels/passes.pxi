# The fused passes: each reads a block once, for any number of fits.


def sample(parts, rows, projection, double p, uint64_t seed, double threshold):
    cdef Tiles tiles = Tiles(parts)
    cdef Response response = Response(rows, tiles.n_rows)
    cdef Projector projector = Projector(projection, tiles.width)
    cdef Chosen chosen = Chosen()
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


cdef class Fit:
    """One fit's part in a pass."""

    cdef Response response
    cdef Chosen chosen
    cdef Loss loss
    cdef double dither, value
    cdef uint64_t dither_seed
    cdef intp place  # of its first vector of fitted values

    cdef prepare(self, Tiles tiles, rows, loss, point, list pairs):
        self.response, self.chosen = Response(rows, tiles.n_rows), Chosen()
        self.loss, self.place = Loss(loss.p, loss.above, loss.below), len(pairs)
        if point is not None:
            self.dither, self.dither_seed = point.dither, point.seed
            pairs.append((point.offset, point.slopes))

    cdef void to_residuals(self, intp start, intp count, double* fitted) noexcept nogil:
        self.response.subtract_from_target(start, count, self.response.centre, fitted)
        self.response.add_dither(start, count, self.dither, self.dither_seed, fitted)

    cdef void visit(
        self, Tiles tiles, intp start, intp count, double* fitted, double* dual, double* size
    ) noexcept nogil:
        pass


cdef ColumnSums sweep(Tiles tiles, list fits, list pairs, bint has_squares):
    cdef Fitted fitted = Fitted(pairs, tiles.width)
    cdef ColumnSums sums = ColumnSums(len(fits), tiles.width, has_squares)
    cdef intp k, count, start = 0, n_fits = len(fits)
    cdef void** members = <void**>allocate(n_fits, sizeof(void*))
    for k in range(n_fits):
        members[k] = <void*>fits[k]
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            fitted.compute(tiles, count)
            for k in range(n_fits):
                (<Fit>members[k]).visit(
                    tiles, start, count, fitted.values + (<Fit>members[k]).place * SPACING,
                    sums.duals + k * SPACING, sums.sizes + k * SPACING,
                )
            sums.add(tiles, count)
            start += count
        sums.flush()
    free(members)
    return sums


@cython.final
cdef class Screening(Fit):
    cdef Projector projector
    cdef double least, tail, below_factor, above_factor
    cdef uint64_t seed
    cdef bint is_smoothed
    cdef double bandwidth[MAX_TILE]

    def __init__(self, Tiles tiles, list pairs, rows, loss, point, rule):
        self.prepare(tiles, rows, loss, point, pairs)
        if rule.projection is not None:
            self.projector = Projector(rule.projection, tiles.width)
        self.least, self.tail, self.seed = rule.least_bandwidth, rule.tail, rule.seed
        self.is_smoothed = rule.is_smoothed
        self.below_factor, self.above_factor = rule.side_factors
        fill(self.bandwidth, MAX_TILE, self.least)

    cdef void visit(
        self, Tiles tiles, intp start, intp count, double* r, double* dual, double* size
    ) noexcept nogil:
        cdef double slope[MAX_TILE]
        cdef double score[MAX_TILE]
        cdef double priority[MAX_TILE]
        cdef double* bandwidth = self.bandwidth
        cdef double* weight = self.response.free_weight
        cdef double boost, tiny = 1e-150, least = self.least, tail = self.tail
        cdef intp i
        self.response.load(start, count)
        self.to_residuals(start, count, r)
        if self.projector is not None:
            self.projector.apply(tiles, count, bandwidth)
            for i in range(count):
                bandwidth[i] = sqrt(bandwidth[i] + least * least)
        tile_slope(self.loss, count, r, slope)
        if self.is_smoothed:
            for i in range(count):
                slope[i] = self.loss.above - 1 + max(min(r[i] / bandwidth[i], 1.0), -1.0)
        weigh(weight, slope, count, dual)
        self.value += dot(dual, r, count) / self.loss.p
        if tail == 0:
            for i in range(count):
                priority[i] = bandwidth[i] - fabs(r[i])
            weigh(weight, priority, count, priority)
            self.chosen.add_above(0.0, start, count, priority, bandwidth, slope)
            return
        for i in range(count):
            score[i] = bandwidth[i] / (fabs(r[i]) + tiny)
        if self.loss.p > 1:
            for i in range(count):
                score[i] *= fabs(slope[i]) + tiny
        if self.below_factor != 1 or self.above_factor != 1:
            for i in range(count):
                score[i] *= self.below_factor if r[i] < 0 else self.above_factor
        weigh(weight, score, count, score)
        tile_uniform(self.seed, self.response.first + start, count, priority)
        for i in range(count):
            boost = tail / priority[i]
            priority[i] = score[i] * (boost if boost > 1 else 1.0)
        self.chosen.add_above(1.0, start, count, priority, score, slope)


def screen(parts, jobs):
    cdef bint is_single = len(jobs) == 1
    cdef bint is_projected = any([job[3].projection is not None for job in jobs])
    cdef bint is_unbatched = len(jobs) < LEAST_BATCH and not is_projected
    cdef Tiles tiles = Tiles(parts, 2 + is_projected if is_single else 1, is_unbatched)
    cdef list pairs = []
    cdef list fits = [Screening(tiles, pairs, *job) for job in jobs]
    cdef ColumnSums sums = sweep(tiles, fits, pairs, False)
    cdef Screening fit
    return [
        (fit.value, sums.result(0, k), *fit.chosen.finish()) for k, fit in enumerate(fits)
    ]


@cython.final
cdef class Evaluating(Fit):
    cdef object residual
    cdef const double* given
    cdef bint has_reference
    cdef double tolerance, dual_value

    def __init__(
        self, Tiles tiles, list pairs, rows, loss, offset, slopes, point, tolerance, residual
    ):
        self.prepare(tiles, rows, loss, point, pairs)
        self.has_reference, self.tolerance = point is not None, tolerance
        if residual is None:
            pairs.append((offset, slopes))
        else:
            self.residual = vector(residual, tiles.n_rows)
            self.given = doubles(self.residual)

    cdef void visit(
        self, Tiles tiles, intp start, intp count, double* other, double* dual, double* size
    ) noexcept nogil:
        cdef double slope[MAX_TILE]
        cdef double work[MAX_TILE]
        cdef const double* r = self.given + start
        cdef double* own = other + self.has_reference * SPACING
        cdef double* weight = self.response.weight
        cdef double* free_weight = self.response.free_weight
        cdef double larger, conjugate = 1 - 1 / self.loss.p
        cdef intp i
        self.response.load(start, count)
        if self.given == NULL:
            self.response.subtract_from_target(start, count, 0.0, own)
            r = own
        tile_slope(self.loss, count, r, slope)
        for i in range(count):
            work[i] = slope[i] * r[i]
        weigh(weight, work, count, work)
        self.value += add_up(work, count) / self.loss.p
        if self.has_reference:
            self.to_residuals(start, count, other)
            tile_slope(self.loss, count, other, dual)
            for i in range(count):
                work[i] = fabs(r[i]) if dual[i] != slope[i] else 0.0
                work[i] = work[i] if free_weight[i] > 0 else 0.0
            if self.loss.p == 1 and add_up(work, count):
                self.chosen.add_above(self.tolerance, start, count, work, r, dual)
        else:
            other = <double*>r
            memcpy(dual, slope, count * sizeof(double))
        for i in range(count):
            work[i] = dual[i] * (r[i] - conjugate * other[i])
        weigh(free_weight, work, count, work)
        self.dual_value += add_up(work, count)
        for i in range(count):
            larger = fabs(dual[i]) if fabs(dual[i]) > fabs(slope[i]) else fabs(slope[i])
            larger = weight[i] * larger if weight[i] > 0 else 0.0
            size[i] = larger * larger
        weigh(free_weight, dual, count, dual)


def evaluate(parts, jobs):
    cdef Tiles tiles = Tiles(parts, 3 if len(jobs) == 1 else 2, len(jobs) == 1)
    cdef list pairs = []
    cdef list fits = [Evaluating(tiles, pairs, *job) for job in jobs]
    cdef ColumnSums sums = sweep(tiles, fits, pairs, True)
    cdef Evaluating fit
    return [
        (
            fit.value, fit.dual_value, sums.result(0, k), sums.result(1, k),
            *fit.chosen.finish(),
        )
        for k, fit in enumerate(fits)
    ]
