# Weighted Gram matrices.

cdef enum:
    GRAM_ROWS = 48  # rows in a dense tile, which with its weighted copy stays in cache


cdef inline void gram_corner(
    const double* weighted, const double* plain, intp count, intp step, double* out,
    int n_vectors,
) noexcept nogil:
    """Add to 4 rows and `n_vectors` vectors of columns. The sums stay in registers."""
    cdef vec sums[12]
    cdef vec right[3]
    cdef vec left
    cdef intp i, row, k
    for row in range(4):
        for k in range(n_vectors):
            sums[3 * row + k] = vload(out + row * step + k * LANES)
    for i in range(count):
        for k in range(n_vectors):
            right[k] = vload(plain + i * step + k * LANES)
        for row in range(4):
            left = vfill(weighted[i * step + row])
            for k in range(n_vectors):
                sums[3 * row + k] = vfma(left, right[k], sums[3 * row + k])
    for row in range(4):
        for k in range(n_vectors):
            vstore(out + row * step + k * LANES, sums[3 * row + k])


cdef void gram_tile(
    const double* weighted, const double* plain, intp count, intp step, double* out
) noexcept nogil:
    """Add to the upper triangle. `step` is the width, rounded up to a multiple of 4."""
    cdef intp k, j = 0
    while j < step:
        k = j
        while k + 3 * LANES <= step:
            gram_corner(weighted + j, plain + k, count, step, out + j * step + k, 3)
            k += 3 * LANES
        if k + 2 * LANES <= step:
            gram_corner(weighted + j, plain + k, count, step, out + j * step + k, 2)
        elif k < step:
            gram_corner(weighted + j, plain + k, count, step, out + j * step + k, 1)
        j += 4


cdef void gram_dense(
    Part* part, const int64_t* rows, intp n_rows, const double* weight, intp first,
    intp step, double* plain, double* out,
) noexcept nogil:
    cdef double* weighted = plain + GRAM_ROWS * step
    cdef int64_t consecutive[GRAM_ROWS]
    cdef intp i, j, count, start = 0
    cdef vec factor
    for i in range(GRAM_ROWS):
        plain[i * step] = first
    while start < n_rows:
        count = min(<intp>GRAM_ROWS, n_rows - start)
        for i in range(count):
            consecutive[i] = start + i
        gather_rows(
            part, <const int64_t*>consecutive if rows == NULL else rows + start, count,
            plain + first, step,
        )
        for i in range(count):
            factor = vfill(weight[start + i])
            for j in range(step // LANES):
                vstore(
                    weighted + i * step + j * LANES,
                    factor * vload(plain + i * step + j * LANES),
                )
        gram_tile(weighted, plain, count, step, out)
        start += count


cdef void gram_sparse(
    Part* part, const int64_t* rows, intp n_rows, const double* weight, intp first,
    intp step, double* out,
) noexcept nogil:
    """Add each pair of a row's entries to one of the two triangles.

    An entry paired with itself adds half, so the Gram matrix is ``out + out.T``.
    """
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef intp i, j, row, e, other, stop
    cdef double a, weighted
    cdef double* line
    for i in range(n_rows):
        row = i if rows == NULL else rows[i]
        stop = index_at(part.indptr, is_wide, row + 1)
        if first:
            out[0] += 0.5 * weight[i]
        for e in range(index_at(part.indptr, is_wide, row), stop):
            a, j = value_at(data, is_single, e), index_at(indices, is_wide, e) + first
            weighted, line = weight[i] * a, out + j * step + first
            if first:
                out[j] += weighted
            out[j * step + j] += 0.5 * weighted * a
            for other in range(e + 1, stop):
                line[index_at(indices, is_wide, other)] += (
                    weighted * value_at(data, is_single, other)
                )


cdef intp gram_step(Tiles tiles, bint intercept):
    """Return the distance between the rows of the result."""
    cdef intp width = tiles.width + intercept
    return width if tiles.parts.layout == SPARSE else (width + 3) // 4 * 4


cdef intp gram_scratch(Tiles tiles, intp step):
    return 0 if tiles.parts.layout == SPARSE else 2 * GRAM_ROWS * step + 4


cdef void gram_into(
    Part* part, const int64_t* rows, intp n_rows, const double* weight, bint intercept,
    intp step, double* scratch, double* out,
) noexcept nogil:
    """`scratch` and `out` must be zero."""
    cdef bint is_sparse = part.layout == SPARSE
    if is_sparse:
        gram_sparse(part, rows, n_rows, weight, intercept, step, out)
    else:
        gram_dense(part, rows, n_rows, weight, intercept, step, aligned(scratch), out)
    symmetrise(out, part.width + intercept, step, is_sparse)


cdef inline double* aligned(double* scratch) noexcept nogil:
    """Skip up to four numbers, so that no vector straddles two cache lines."""
    return <double*>((<size_t>scratch + 31) & ~<size_t>31)


cdef void symmetrise(double* out, intp width, intp step, bint is_split) noexcept nogil:
    """Mirror the upper triangle, after adding the lower one if the sums are split."""
    cdef intp j, k, left, top = 0, side = 32
    while top < width:  # in squares, so that the columns being read stay in cache
        left = top
        while left < width:
            for j in range(top, min(top + side, width)):
                for k in range(max(left, j), min(left + side, width)):
                    if is_split:
                        out[j * step + k] += out[k * step + j]
                    out[k * step + j] = out[j * step + k]
            left += side
        top += side


def gram(matrix, weight, rows=None, bint intercept=False):
    cdef Tiles tiles = Tiles([matrix])
    cdef const int64_t* row = NULL
    cdef intp n_rows = tiles.n_rows, width = tiles.width + intercept
    if rows is not None:
        rows = checked_rows(rows, n_rows)
        row, n_rows = <const int64_t*>address(rows), len(rows)
    cdef intp step = gram_step(tiles, intercept)
    weight, result = vector(weight, n_rows), np.zeros((step, step))
    scratch = np.zeros(gram_scratch(tiles, step))
    cdef double* w = doubles(weight)
    cdef double* out = doubles(result)
    cdef double* room = doubles(scratch)
    with nogil:
        gram_into(tiles.parts, row, n_rows, w, intercept, step, room, out)
    return result if step == width else result[:width, :width].copy()


def add_sparse_product(const double[:, :] addend, left, right, double[:, ::1] out):
    cdef Tiles left_tiles = Tiles([left]), right_tiles = Tiles([right])
    cdef Part* a = left_tiles.parts
    cdef Part* b = right_tiles.parts
    cdef intp n_rows = left_tiles.n_rows, width = right_tiles.width
    if not (
        a.layout == b.layout == SPARSE
        and left_tiles.width == right_tiles.n_rows
        and addend.shape[0] == out.shape[0] == n_rows
        and addend.shape[1] == out.shape[1] == width
    ):
        raise ValueError("The factors must be sparse, and the shapes must agree.")
    cdef const void* data = b.runs.data
    cdef const void* indices = b.indices
    cdef bint is_single = b.runs.kind == F4, is_wide = b.is_wide
    cdef intp i, j, e, k
    cdef double factor
    cdef double* line
    with nogil:
        for i in range(n_rows):
            line = &out[i, 0]
            for j in range(width):
                line[j] = addend[i, j]
            for e in range(
                index_at(a.indptr, a.is_wide, i), index_at(a.indptr, a.is_wide, i + 1)
            ):
                factor = value_at(a.runs.data, a.runs.kind == F4, e)
                j = index_at(a.indices, a.is_wide, e)
                for k in range(
                    index_at(b.indptr, is_wide, j), index_at(b.indptr, is_wide, j + 1)
                ):
                    line[index_at(indices, is_wide, k)] += factor * value_at(data, is_single, k)
