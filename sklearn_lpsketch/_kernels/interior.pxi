# The row-by-row work of an interior-point iteration. `interior.py` names the rows of
# the state; a pair of rows belongs to the positive and the negative part.

cdef enum:
    WEIGHT = 0
    WIDTH = 1
    DUAL = 2
    PART = 3
    SLACK = 5
    CURVATURE = 7
    HESSIAN_WEIGHT = 8
    RIGHT_SIDE = 9
    DUAL_STEP = 10
    CHANGE = 11
    GROWTH = 13
    RESPONSE = 15
    ERROR = 17
    DAMPING = 19
    N_STATE_ROWS = 21


cdef intp state_length(const double[:, ::1] state, double p) except -1:
    if state.shape[0] < (ERROR if p == 1 else N_STATE_ROWS) or state.shape[1] % 4:
        raise ValueError("The interior-point state has the wrong shape.")
    return state.shape[1]


cdef inline vec drift(const double* at, intp n, int k, vec change, bint is_curved) noexcept nogil:
    if is_curved:
        return (change - vload(at + (ERROR + k) * n)) * vload(at + (DAMPING + k) * n)
    return change


def linearise(double[:, ::1] state, double p):
    cdef intp i, n = state_length(state, p)
    cdef double* base = &state[0, 0]
    cdef double* at
    cdef double slope, inverse
    cdef vec one = vfill(1), response, total
    cdef int k
    with nogil:
        if p > 1:
            for k in range(2):
                for i in range(n):
                    at = base + i
                    slope = at[(PART + k) * n]
                    slope = sqrt(slope) if p == 1.5 else pow(slope, p - 1)
                    inverse = 1 / at[(SLACK + k) * n]
                    at[(ERROR + k) * n] = (slope - (1 - 2 * k) * at[DUAL * n]) * inverse - 1
                    at[(DAMPING + k) * n] = 1 / (1 + (p - 1) * slope * inverse)
        for i in range(n // LANES):
            at, total = base + i * LANES, vfill(0)
            for k in range(2):
                response = vload(at + (DAMPING + k) * n) if p > 1 else one
                response = response / vload(at + (SLACK + k) * n)
                vstore(at + (RESPONSE + k) * n, response)
                total = vfma(vload(at + (PART + k) * n), response, total)
            total = one / total
            vstore(at + CURVATURE * n, total)
            vstore(at + HESSIAN_WEIGHT * n, total * vload(at + WEIGHT * n))


def aim(double[:, ::1] state, double p, double cross, double mu):
    cdef intp i, n = state_length(state, p)
    cdef double* base = &state[0, 0]
    cdef double* at
    cdef vec change, growth, part, step
    cdef vec moves[2]
    cdef int k
    with nogil:
        for i in range(n // LANES):
            at = base + i * LANES
            for k in range(2):
                part, change = vload(at + (PART + k) * n), vfill(-1)
                if cross or mu:
                    growth = vload(at + (GROWTH + k) * n)
                    change += vfill(cross) * growth * (growth + vfill(1))
                    change += (vfill(mu) * vload(at + WIDTH * n)) / (
                        part * vload(at + (SLACK + k) * n)
                    )
                vstore(at + (CHANGE + k) * n, change)
                moves[k] = part * drift(at, n, k, change, p > 1)
            step = (moves[1] - moves[0]) * vload(at + CURVATURE * n)
            vstore(at + DUAL_STEP * n, step)
            step += vload(at + DUAL * n)
            vstore(at + RIGHT_SIDE * n, step * vload(at + WEIGHT * n))


def complete_step(double[:, ::1] state, double p, move):
    cdef intp i, n = state_length(state, p)
    move = vector(move, n)
    cdef const double* moves = doubles(move)
    cdef double* base = &state[0, 0]
    cdef double* at
    cdef vec step, change, growth, shrinkage, product
    cdef vec least = vfill(0), most = vfill(0)
    cdef vec grown = vfill(0), shrunk = vfill(0), crossed = vfill(0)
    cdef double least_growth = 0, most_shrinkage = 0
    cdef int k
    with nogil:
        for i in range(n // LANES):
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
    return least_growth, most_shrinkage, vsum(grown), vsum(shrunk), vsum(crossed)


def advance(double[:, ::1] state, double p, double primal, double dual):
    cdef intp i, n = state_length(state, p)
    cdef double* base = &state[0, 0]
    cdef double* at
    cdef vec growth, part, products, one = vfill(1), gap = vfill(0), undecided = vfill(0)
    cdef vec slacks[2]
    cdef int k
    with nogil:
        for i in range(n // LANES):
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
    return vsum(gap), vsum(undecided)
