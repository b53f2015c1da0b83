# The row-by-row work of an interior-point iteration. `interior.py` names the rows of
# the state; a pair of rows belongs to the positive and the negative part.

cdef enum:
    WEIGHT = 0
    WIDTH = 1
    DUAL = 3
    PART = 4
    SLACK = 6
    CURVATURE = 8
    HESSIAN_WEIGHT = 9
    RIGHT_SIDE = 10
    DUAL_STEP = 11
    CHANGE = 12
    GROWTH = 14
    RESPONSE = 16
    ERROR = 18
    DAMPING = 20
    N_STATE_ROWS = 22


cdef intp state_length(const double[:, ::1] state, double p) except -1:
    if state.shape[0] < (ERROR if p == 1 else N_STATE_ROWS) or state.shape[1] % 4:
        raise ValueError("The interior-point state has the wrong shape.")
    return state.shape[1]


# Below, `count` rows of the problem are worked on, and the state's rows are `n` apart.

cdef inline vec drift(
    const double* at, intp n, int k, vec change, bint is_curved
) noexcept nogil:
    if is_curved:
        return (change - vload(at + (ERROR + k) * n)) * vload(at + (DAMPING + k) * n)
    return change


cdef struct Outlook:
    double least_growth, most_shrinkage, grown, shrunk, crossed

cdef struct Progress:
    double gap, undecided


cdef void linearise_rows(double* base, intp count, intp n, double p) noexcept nogil:
    cdef double* at
    cdef double slope, inverse
    cdef vec one = vfill(1), response, total
    cdef int k
    cdef intp i
    if p > 1:
        for k in range(2):
            for i in range(count):
                at = base + i
                slope = at[(PART + k) * n]
                slope = sqrt(slope) if p == 1.5 else pow(slope, p - 1)
                inverse = 1 / at[(SLACK + k) * n]
                at[(ERROR + k) * n] = (slope - (1 - 2 * k) * at[DUAL * n]) * inverse - 1
                at[(DAMPING + k) * n] = 1 / (1 + (p - 1) * slope * inverse)
    for i in range(count // LANES):
        at, total = base + i * LANES, vfill(0)
        for k in range(2):
            response = vload(at + (DAMPING + k) * n) if p > 1 else one
            response = response / vload(at + (SLACK + k) * n)
            vstore(at + (RESPONSE + k) * n, response)
            total = vfma(vload(at + (PART + k) * n), response, total)
        total = one / total
        vstore(at + CURVATURE * n, total)
        vstore(at + HESSIAN_WEIGHT * n, total * vload(at + WEIGHT * n))


cdef inline void set_right_side(double* at, intp n, const vec* moves) noexcept nogil:
    cdef vec step = (moves[1] - moves[0]) * vload(at + CURVATURE * n)
    vstore(at + DUAL_STEP * n, step)
    step += vload(at + DUAL * n)
    vstore(at + RIGHT_SIDE * n, step * vload(at + WEIGHT * n))


cdef void aim_rows(
    double* base, intp count, intp n, double p, double cross, double mu
) noexcept nogil:
    cdef double* at
    cdef vec change, growth, part
    cdef vec moves[2]
    cdef int k
    cdef intp i
    for i in range(count // LANES):
        at = base + i * LANES
        for k in range(2):
            part, change = vload(at + (PART + k) * n), vfill(-1)
            if cross or mu:
                growth = vload(at + (GROWTH + k) * n)
                change += vfill(cross) * growth * (growth + vfill(1))
                change += (vfill(mu) * vload(at + (WIDTH + k) * n)) / (
                    part * vload(at + (SLACK + k) * n)
                )
            vstore(at + (CHANGE + k) * n, change)
            moves[k] = part * drift(at, n, k, change, p > 1)
        set_right_side(at, n, moves)


cdef void recentre_rows(
    double* base, intp count, intp n, double primal, double dual, double least, double most
) noexcept nogil:
    cdef double* at
    cdef vec change, growth, part, unit, product, wanted, one = vfill(1)
    cdef vec moves[2]
    cdef int k
    cdef intp i
    for i in range(count // LANES):
        at = base + i * LANES
        for k in range(2):
            part, change = vload(at + (PART + k) * n), vload(at + (CHANGE + k) * n)
            growth = vload(at + (GROWTH + k) * n)
            unit = vload(at + (WIDTH + k) * n) / (part * vload(at + (SLACK + k) * n))
            product = (one + vfill(primal) * growth) * (one - vfill(dual) * (growth - change))
            wanted = vmin(vmax(product, vfill(least) * unit), vfill(most) * unit)
            change += vmax(wanted - product, vfill(-most) * unit)
            vstore(at + (CHANGE + k) * n, change)
            moves[k] = part * change
        set_right_side(at, n, moves)


cdef Outlook complete_rows(
    double* base, intp count, intp n, double p, const double* moves
) noexcept nogil:
    cdef double* at
    cdef vec step, change, growth, shrinkage, product
    cdef vec least = vfill(0), most = vfill(0)
    cdef vec grown = vfill(0), shrunk = vfill(0), crossed = vfill(0)
    cdef double least_growth = 0, most_shrinkage = 0
    cdef int k
    cdef intp i
    for i in range(count // LANES):
        at = base + i * LANES
        step = vload(at + DUAL_STEP * n)
        step -= vload(moves + i * LANES) * vload(at + CURVATURE * n)
        vstore(at + DUAL_STEP * n, step)
        for k in range(2):
            change = vload(at + (CHANGE + k) * n)
            growth = (-step if k else step) * vload(at + (RESPONSE + k) * n)
            growth += drift(at, n, k, change, p > 1)
            shrinkage = growth - change
            vstore(at + (GROWTH + k) * n, growth)
            least, most = vmin(least, growth), vmax(most, shrinkage)
            product = vload(at + (PART + k) * n) * vload(at + (SLACK + k) * n)
            product *= vload(at + WEIGHT * n)
            grown = vfma(product, growth, grown)
            product *= shrinkage
            shrunk += product
            crossed = vfma(product, growth, crossed)
    for k in range(LANES):
        least_growth = min(least_growth, lane(least, k))
        most_shrinkage = max(most_shrinkage, lane(most, k))
    return Outlook(least_growth, most_shrinkage, vsum(grown), vsum(shrunk), vsum(crossed))


cdef Progress advance_rows(
    double* base, intp count, intp n, double primal, double dual
) noexcept nogil:
    cdef double* at
    cdef vec growth, part, products, one = vfill(1), gap = vfill(0), undecided = vfill(0)
    cdef vec slacks[2]
    cdef int k
    cdef intp i
    for i in range(count // LANES):
        at, products = base + i * LANES, vfill(0)
        for k in range(2):
            growth = vload(at + (GROWTH + k) * n)
            part = vload(at + (PART + k) * n) * (one + vfill(primal) * growth)
            slacks[k] = vload(at + (SLACK + k) * n) * (
                one - vfill(dual) * (growth - vload(at + (CHANGE + k) * n))
            )
            vstore(at + (PART + k) * n, part)
            vstore(at + (SLACK + k) * n, slacks[k])
            products = vfma(part, slacks[k], products)
        vstore(
            at + DUAL * n,
            vfma(vfill(dual), vload(at + DUAL_STEP * n), vload(at + DUAL * n)),
        )
        gap = vfma(products, vload(at + WEIGHT * n), gap)
        undecided += vmin(slacks[0], slacks[1])
    return Progress(vsum(gap), vsum(undecided))


cdef void accumulate_all(Tiles tiles, const double* values, double* out) noexcept nogil:
    cdef intp count, start = 0
    while start < tiles.n_rows:
        count = tiles.load(start)
        tile_accumulate(tiles, count, values + start, out, NULL, out)
        start += count


cdef void multiply_all(Tiles tiles, const double* v, double* out) noexcept nogil:
    cdef intp count, start = 0
    while start < tiles.n_rows:
        count = tiles.load(start)
        tile_multiply(tiles, count, v, 0.0, out + start)
        start += count


cdef bint factor_in_place(double* a, intp d, intp step) noexcept nogil:
    """Overwrite the lower triangle by its Cholesky factor, or return False."""
    cdef intp i, j
    cdef double rest
    for i in range(d):
        for j in range(i):
            rest = a[i * step + j] - dot(a + i * step, a + j * step, j)
            a[i * step + j] = rest / a[j * step + j]
        rest = a[i * step + i] - dot(a + i * step, a + i * step, i)
        if not 0 < rest < INFINITY:
            return False
        a[i * step + i] = sqrt(rest)
        fill(a + i * step + i + 1, d - i - 1, 0.0)
    return True


cdef void solve_in_place(const double* lower, intp d, intp step, double* x) noexcept nogil:
    cdef intp i
    for i in range(d):
        x[i] = (x[i] - dot(lower + i * step, x, i)) / lower[i * step + i]
    for i in range(d - 1, -1, -1):
        x[i] /= lower[i * step + i]
        add_multiple(-x[i], lower + i * step, x, i)


def narrow_step(matrix, linear_term, double[:, ::1] state, double p, double gap, double barrier):
    cdef Tiles tiles = Tiles([matrix])
    cdef intp n = state_length(state, p), d = tiles.width, step = gram_step(tiles, False)
    if not 0 < tiles.n_rows <= n:
        raise ValueError("The interior-point state has the wrong shape.")
    linear_term, change = vector(linear_term, d), np.empty(d)
    lower, scratch = np.zeros((step, step)), np.zeros(gram_scratch(tiles, step) + n)
    cdef double* base = &state[0, 0]
    cdef double* factor = doubles(lower)
    cdef double* x = doubles(change)
    cdef double* move = doubles(scratch)
    cdef const double* linear = doubles(linear_term)
    cdef double cross = 0, mu = 0, share = 1, primal = 0, dual = 0, hoped
    cdef Outlook seen
    cdef Progress made
    cdef intp attempt
    cdef bint is_sound
    with nogil:
        linearise_rows(base, n, n, p)
        gram_into(
            tiles.parts, NULL, tiles.n_rows, base + HESSIAN_WEIGHT * n, False, step,
            move + n, factor,
        )
        is_sound = factor_in_place(factor, d, step)
        for attempt in range(2 * is_sound):
            if attempt:
                hoped = gap + primal * seen.grown - dual * seen.shrunk
                hoped = min(max((hoped - primal * dual * seen.crossed) / gap, 0.0), 1.0)
                mu, cross = hoped * hoped * hoped * gap / barrier, 3 * min(primal, dual)
                cross, share = min(cross, 1.0), 0.9995 if p == 1 else 0.99
            aim_rows(base, n, n, p, cross, mu)
            memcpy(x, linear, d * sizeof(double))
            accumulate_all(tiles, base + RIGHT_SIDE * n, x)
            solve_in_place(factor, d, step, x)
            multiply_all(tiles, x, move)
            fill(move + tiles.n_rows, n - tiles.n_rows, move[tiles.n_rows - 1])
            seen = complete_rows(base, n, n, p, move)
            primal = share / max(-seen.least_growth, share)
            dual = share / max(seen.most_shrinkage, share)
            if p > 1:
                primal = dual = min(primal, dual)
        is_sound = is_sound and primal > 0 and dual > 0 and fabs(add_up(x, d)) < INFINITY
        if is_sound:
            made = advance_rows(base, n, n, primal, dual)
    if not is_sound:
        return None
    return (change, primal, dual, made.gap, made.undecided), lower[:d, :d].T
