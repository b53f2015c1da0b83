# The pivots of the simplex method. Each changes the tableau by an outer product. Those
# are kept aside, and several are applied as one matrix product. Until then the edges'
# lengths are estimated, as in Harris's Devex rule.

cdef enum:
    LOWER = 1
    UPPER = 2
    RESIDUAL = 3
    SIDE = 4
    COST = 3
    N_FREE_ROWS = 5
    N_BASIC_ROWS = 4
    OPTIMAL = 0
    UNBOUNDED = 1
    STALLED = 2
    MAX_IDLE_STEPS = 20
    # One update is kept aside for every so many basic terms, up to a limit.
    TERMS_PER_DELAY = 3
    MAX_DELAY = 32
    FEW_DELAYED = 3  # so few are not worth a call to BLAS

cdef double IDLE_LENGTH = 1e-15

cdef struct Crossing:
    double length, rise  # of the step at which a term reaches zero, and of the slope there
    intp term


cdef intp first_crossings(Crossing* found, intp count, double descent) noexcept nogil:
    """Move the earliest crossings that end the descent to the front, and count them.

    The latest of them comes last. Return 0 if all of them together are too few.
    """
    cdef intp k, split, low = 0, high = count
    cdef double rise
    cdef Crossing middle
    while low < high:
        k = (low + high) // 2
        middle, split, rise = found[k], low, 0
        found[k] = found[high - 1]
        for k in range(low, high - 1):
            # Equal lengths go to both sides, which keeps many ties from taking long.
            if found[k].length < middle.length or (found[k].length == middle.length and k & 1):
                rise += found[k].rise
                found[split], found[k] = found[k], found[split]
                split += 1
        found[high - 1] = found[split]
        found[split] = middle
        if rise >= descent:
            high = split
        elif rise + middle.rise >= descent or (split + 1 == high and high < count):
            return split + 1
        else:
            low, descent = split + 1, descent - rise - middle.rise
    return 0


@cython.final
cdef class Pivots:
    cdef object scratch
    cdef double* tableau
    cdef double* free
    cdef double* basic
    cdef double* acrosses  # the outer products that are kept aside
    cdef double* downs
    cdef double* squares  # of each edge's length
    cdef double* column
    cdef Crossing* found
    cdef intp n, width, n_delayed, max_delayed

    def __cinit__(self, double[:, ::1] tableau, double[:, ::1] free, double[:, ::1] basic):
        self.width, self.n = tableau.shape[0], tableau.shape[1]
        shapes = free.shape[0], free.shape[1], basic.shape[0], basic.shape[1]
        is_sized = 0 < self.n < 2**31 and 0 < self.width < 2**31
        if shapes != (N_FREE_ROWS, self.n, N_BASIC_ROWS, self.width) or not is_sized:
            raise ValueError("The simplex method's state has the wrong shape.")
        self.tableau, self.free, self.basic = &tableau[0, 0], &free[0, 0], &basic[0, 0]
        self.max_delayed = min(1 + self.width // TERMS_PER_DELAY, <intp>MAX_DELAY)
        self.scratch = np.empty((self.max_delayed + 3) * (self.n + self.width))
        self.acrosses = doubles(self.scratch)
        self.downs = self.acrosses + self.max_delayed * self.n
        self.squares = self.downs + self.max_delayed * self.width
        self.column = self.squares + self.width
        self.found = <Crossing*>(self.column + self.width)

    cdef void update_edges(self, intp start, intp count) noexcept nogil:
        cdef intp j, k, n = self.n
        if self.n_delayed > FEW_DELAYED:
            subtract_product(
                <int>n, <int>count, <int>self.n_delayed, self.acrosses, <int>n,
                self.downs + start, <int>self.width, self.tableau + start * n, <int>n,
            )
            return
        for j in range(start, start + count):
            for k in range(self.n_delayed):
                add_multiple(
                    -self.downs[k * self.width + j], self.acrosses + k * n, self.tableau + j * n, n
                )

    cdef void apply_updates(self) noexcept nogil:
        self.update_edges(0, self.width)
        self.n_delayed = 0

    cdef void catch_up(self) noexcept nogil:
        """Apply the updates that were kept aside, and measure the edges."""
        cdef intp j, start = 0, n = self.n, count = max(65536 // n, 48)
        while start < self.width:
            count = min(count, self.width - start)
            self.update_edges(start, count)
            for j in range(start, start + count):
                self.squares[j] = 1 + dot(self.tableau + j * n, self.tableau + j * n, n)
            start += count
        self.n_delayed = 0

    cdef intp steepest_edge(self, double tolerance) noexcept nogil:
        cdef intp j, best = -1, d = self.width
        cdef double cost, descent, most = tolerance * tolerance
        for j in range(d):
            cost = self.basic[COST * d + j]
            descent = max(-cost - self.basic[UPPER * d + j], cost + self.basic[LOWER * d + j])
            if descent * fabs(descent) > most * self.squares[j]:
                best, most = j, descent * descent / self.squares[j]
        return best

    cdef double* next_edge(self, intp j) noexcept nogil:
        """Work out edge j, in the place where `exchange` will keep it."""
        cdef intp k, n = self.n
        cdef double* out = self.acrosses + self.n_delayed * n
        memcpy(out, self.tableau + j * n, n * sizeof(double))
        for k in range(self.n_delayed):
            add_multiple(-self.downs[k * self.width + j], self.acrosses + k * n, out, n)
        return out

    cdef void add_terms(self, Crossing* terms, intp count, double* out) noexcept nogil:
        """Add these free terms' parts of the tableau to `out`, each times its `rise`."""
        cdef intp j, k, m, n = self.n
        cdef double total
        for j in range(self.width):
            total = 0
            for m in range(count):
                total += terms[m].rise * self.tableau[j * n + terms[m].term]
            out[j] += total
        for k in range(self.n_delayed):
            total = 0
            for m in range(count):
                total += terms[m].rise * self.acrosses[k * n + terms[m].term]
            add_multiple(-total, self.downs + k * self.width, out, self.width)

    cdef intp line_search(self, const double* edge, double sign, double descent) noexcept nogil:
        """Return `first_crossings`. Each time that enough are found, later ones must beat them."""
        cdef intp i, kept, n = self.n, count = 0, room = 32
        cdef const double* side = self.free + SIDE * n
        cdef const double* residual = self.free + RESIDUAL * n
        cdef double speed, rise, longest = 1e300
        for i in range(n):
            speed = -sign * side[i] * edge[i]
            if not side[i] * residual[i] <= longest * speed:
                continue
            rise = speed * (self.free[UPPER * n + i] - self.free[LOWER * n + i])
            if not rise > 0:
                continue
            self.found[count] = Crossing(max(side[i] * residual[i] / speed, 0.0), rise, i)
            count += 1
            if count == room:
                kept = first_crossings(self.found, count, descent)
                if kept:
                    count, longest = kept, self.found[kept - 1].length
                room = 2 * count + 16
        return first_crossings(self.found, count, descent)

    cdef void exchange(self, intp j, double sign, intp count) noexcept nogil:
        cdef intp k, m, n = self.n, d = self.width, i = self.found[count - 1].term
        cdef double* across = self.acrosses + self.n_delayed * n
        cdef double* down = self.downs + self.n_delayed * d
        cdef double* cost = self.basic + COST * d
        cdef double* free = self.free
        cdef double length = self.found[count - 1].length, inverse = 1 / across[i]
        cdef double square = 1 + dot(across, across, n)
        add_multiple(sign * length, across, free + RESIDUAL * n, n)
        for k in range(count - 1):
            m = self.found[k].term
            free[SIDE * n + m] *= -1
            self.found[k].rise = free[SIDE * n + m] * (free[UPPER * n + m] - free[LOWER * n + m])
        self.add_terms(self.found, count - 1, cost)
        self.found[count - 1].rise = 1
        fill(self.column, d, 0.0)
        self.add_terms(self.found + count - 1, 1, self.column)
        k = UPPER if free[SIDE * n + i] > 0 else LOWER
        add_multiple(-free[k * n + i], self.column, cost, d)
        for k in range(d):
            down[k] = self.column[k] * inverse
            self.squares[k] = max(self.squares[k], down[k] * down[k] * square)
        self.squares[j] = square * inverse * inverse
        across[i] += 1
        down[j] -= inverse
        self.n_delayed += 1
        add_multiple(-cost[j], down, cost, d)
        add_multiple(-across[i], down, self.column, d)
        add_multiple(self.basic[(UPPER if sign > 0 else LOWER) * d + j], self.column, cost, d)
        for k in range(RESIDUAL):
            free[k * n + i], self.basic[k * d + j] = self.basic[k * d + j], free[k * n + i]
        free[RESIDUAL * n + i], free[SIDE * n + i] = sign * length, sign

    cdef int run(self, double tolerance, intp max_steps) noexcept nogil:
        cdef intp step, j, count, n_idle = 0, d = self.width
        cdef double rising, falling, sign
        cdef double* edge
        for step in range(max_steps):
            if not step or self.n_delayed == self.max_delayed:
                self.catch_up()
            j = self.steepest_edge(tolerance)
            if j < 0:
                return OPTIMAL
            rising = -self.basic[COST * d + j] - self.basic[UPPER * d + j]
            falling = self.basic[COST * d + j] + self.basic[LOWER * d + j]
            sign, edge = 1 if rising > falling else -1, self.next_edge(j)
            count = self.line_search(edge, sign, max(rising, falling))
            if not count:
                return UNBOUNDED
            n_idle = 0 if self.found[count - 1].length > IDLE_LENGTH else n_idle + 1
            if n_idle == MAX_IDLE_STEPS:
                break
            self.exchange(j, sign, count)
        return STALLED


def pivot(tableau, free, basic, double tolerance, intp max_steps):
    cdef Pivots pivots = Pivots(tableau, free, basic)
    cdef int outcome
    with nogil:
        outcome = pivots.run(tolerance, max_steps)
    return outcome
