# Products with the current tile, for each layout. These take one vector.


ctypedef fused real:
    double
    float


cdef inline vec vread(const real* source) noexcept nogil:
    if real is float:
        return vwiden(source)
    else:
        return vload(source)


cdef inline double dot(const double* a, const double* b, intp count) noexcept nogil:
    cdef vec s0 = vfill(0), s1 = vfill(0), s2 = vfill(0), s3 = vfill(0)
    cdef intp i = 0
    while i + 4 * LANES <= count:
        s0 = vfma(vload(a + i), vload(b + i), s0)
        s1 = vfma(vload(a + i + LANES), vload(b + i + LANES), s1)
        s2 = vfma(vload(a + i + 2 * LANES), vload(b + i + 2 * LANES), s2)
        s3 = vfma(vload(a + i + 3 * LANES), vload(b + i + 3 * LANES), s3)
        i += 4 * LANES
    while i + LANES <= count:
        s0 = vfma(vload(a + i), vload(b + i), s0)
        i += LANES
    cdef double total = vsum((s0 + s1) + (s2 + s3))
    while i < count:
        total += a[i] * b[i]
        i += 1
    return total


cdef inline double add_up(const double* a, intp count) noexcept nogil:
    cdef vec s0 = vfill(0), s1 = vfill(0)
    cdef intp i = 0
    while i + 2 * LANES <= count:
        s0 = s0 + vload(a + i)
        s1 = s1 + vload(a + i + LANES)
        i += 2 * LANES
    cdef double total = vsum(s0 + s1)
    while i < count:
        total += a[i]
        i += 1
    return total


cdef inline void add_multiple(
    double factor, const double* a, double* out, intp count
) noexcept nogil:
    cdef vec f = vfill(factor)
    cdef intp i = 0
    while i + LANES <= count:
        vstore(out + i, vfma(f, vload(a + i), vload(out + i)))
        i += LANES
    while i < count:
        out[i] += factor * a[i]
        i += 1


cdef inline void fill(double* out, intp count, double value) noexcept nogil:
    cdef intp i
    for i in range(count):
        out[i] = value


# out = offset + tile @ v

cdef void tile_multiply(
    Tiles tiles, intp count, const double* v, double offset, double* out
) noexcept nogil:
    cdef Part* part
    cdef intp k
    fill(out, count, offset)
    for k in range(tiles.n_parts):
        part = &tiles.parts[k]
        if part.is_single:
            multiply_rows(part, part.singles, count, v + part.first, out)
        elif part.layout == ROW_MAJOR:
            multiply_rows(part, part.rows, count, v + part.first, out)
        elif part.layout == SPARSE:
            multiply_sparse(part, count, v + part.first, out)
        else:
            multiply_columns(part, count, v + part.first, out)


cdef void multiply_columns(
    Part* part, intp count, const double* v, double* out
) noexcept nogil:
    """Four columns at a time keep four streams from memory going."""
    cdef intp i, k, j = 0
    cdef const double* columns[4]
    cdef vec factors[4]
    cdef vec total
    while j + 4 <= part.width and count % LANES == 0:
        for k in range(4):
            columns[k], factors[k] = part.columns[j + k], vfill(v[j + k])
            prefetch_column(part, j + k)
        for i in range(count // LANES):
            total = vload(out + i * LANES)
            for k in range(4):
                total = vfma(factors[k], vload(columns[k] + i * LANES), total)
            vstore(out + i * LANES, total)
        j += 4
    for k in range(j, part.width):
        prefetch_column(part, k)
        add_multiple(v[k], part.columns[k], out, count)


cdef void multiply_rows(
    Part* part, const real* rows, intp count, const double* v, double* out
) noexcept nogil:
    cdef intp i = 0, j, width = part.width, step = part.step
    cdef const real* a
    cdef vec x, s0, s1, s2, s3
    cdef double t0, t1, t2, t3
    while i + 4 <= count:
        prefetch_rows(part, 4)
        a, j = rows + i * step, 0
        s0 = s1 = s2 = s3 = vfill(0)
        while j + LANES <= width:
            x = vload(v + j)
            s0 = vfma(vread(a + j), x, s0)
            s1 = vfma(vread(a + step + j), x, s1)
            s2 = vfma(vread(a + 2 * step + j), x, s2)
            s3 = vfma(vread(a + 3 * step + j), x, s3)
            j += LANES
        t0, t1, t2, t3 = vsum(s0), vsum(s1), vsum(s2), vsum(s3)
        while j < width:
            t0 += a[j] * v[j]
            t1 += a[step + j] * v[j]
            t2 += a[2 * step + j] * v[j]
            t3 += a[3 * step + j] * v[j]
            j += 1
        out[i] += t0
        out[i + 1] += t1
        out[i + 2] += t2
        out[i + 3] += t3
        i += 4
    while i < count:
        a, j, s0 = rows + i * step, 0, vfill(0)
        while j + LANES <= width:
            s0 = vfma(vread(a + j), vload(v + j), s0)
            j += LANES
        out[i] += vsum(s0)
        for j in range(j, width):
            out[i] += a[j] * v[j]
        i += 1


cdef void multiply_sparse(
    Part* part, intp count, const double* v, double* out
) noexcept nogil:
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef intp i, e, k, first = part.bounds[0]
    cdef double total
    cdef double* terms = part.buffer - first
    cdef vec sums
    if part.is_ragged:
        for e in range(first, part.bounds[count]):
            terms[e] = value_at(data, is_single, e) * v[index_at(indices, is_wide, e)]
        for i in range(count):
            e, sums = part.bounds[i], vfill(0)
            for k in range(SHORT_ROW // LANES):
                sums += vfirst(vload(terms + e + k * LANES), part.bounds[i + 1] - e - k * LANES)
            out[i] += vsum(sums)
        return
    for i in range(count):
        total = 0
        for e in range(part.bounds[i], part.bounds[i + 1]):
            total += value_at(data, is_single, e) * v[index_at(indices, is_wide, e)]
        out[i] += total


# out += tile.T @ u, and squares += (tile**2).T @ c unless c is NULL

cdef void tile_accumulate(
    Tiles tiles, intp count, const double* u, double* out, const double* c,
    double* squares,
) noexcept nogil:
    cdef Part* part
    cdef intp k
    for k in range(tiles.n_parts):
        part = &tiles.parts[k]
        if part.is_single:
            accumulate_rows(
                part, part.singles, count, u, out + part.first, c, squares + part.first
            )
        elif part.layout == ROW_MAJOR:
            accumulate_rows(
                part, part.rows, count, u, out + part.first, c, squares + part.first
            )
        elif part.layout == SPARSE:
            accumulate_sparse(part, count, u, out + part.first, c, squares + part.first)
        else:
            accumulate_by_column(part, count, u, out + part.first, c, squares + part.first)


cdef void accumulate_by_column(
    Part* part, intp count, const double* u, double* out, const double* c,
    double* squares,
) noexcept nogil:
    cdef intp i, k, j = 0
    cdef const double* columns[4]
    cdef double squared[MAX_TILE]
    cdef vec sums[8]
    cdef vec x
    while j + 4 <= part.width and count % LANES == 0:
        for k in range(4):
            columns[k], sums[k], sums[4 + k] = part.columns[j + k], vfill(0), vfill(0)
            prefetch_column(part, j + k)
        for i in range(count // LANES):
            for k in range(4):
                x = vload(columns[k] + i * LANES)
                sums[k] = vfma(x, vload(u + i * LANES), sums[k])
                if c != NULL:
                    sums[4 + k] = vfma(x * x, vload(c + i * LANES), sums[4 + k])
        for k in range(4):
            out[j + k] += vsum(sums[k])
            if c != NULL:
                squares[j + k] += vsum(sums[4 + k])
        j += 4
    for k in range(j, part.width):
        prefetch_column(part, k)
        out[k] += dot(part.columns[k], u, count)
        if c != NULL:
            for i in range(count):
                squared[i] = part.columns[k][i] * part.columns[k][i]
            squares[k] += dot(squared, c, count)


cdef void accumulate_rows(
    Part* part, const real* rows, intp count, const double* u, double* out,
    const double* c, double* squares,
) noexcept nogil:
    cdef intp i = 0, j, k, width = part.width, step = part.step
    cdef const real* a
    cdef vec x, total
    cdef vec us[4]
    cdef vec cs[4]
    cdef vec xs[4]
    cdef double last
    while i + 4 <= count:
        prefetch_rows(part, 4)
        a, j = rows + i * step, 0
        for k in range(4):
            us[k] = vfill(u[i + k])
            cs[k] = vfill(c[i + k] if c != NULL else 0)
        while j + LANES <= width:
            total = vload(out + j)
            for k in range(4):
                xs[k] = vread(a + k * step + j)
                total = vfma(xs[k], us[k], total)
            vstore(out + j, total)
            if c != NULL:
                total = vload(squares + j)
                for k in range(4):
                    total = vfma(xs[k] * xs[k], cs[k], total)
                vstore(squares + j, total)
            j += LANES
        while j < width:
            last = 0
            for k in range(4):
                last += a[k * step + j] * u[i + k]
            out[j] += last
            if c != NULL:
                last = 0
                for k in range(4):
                    last += <double>a[k * step + j] * a[k * step + j] * c[i + k]
                squares[j] += last
            j += 1
        i += 4
    while i < count:
        a = rows + i * step
        for j in range(width):
            out[j] += a[j] * u[i]
        if c != NULL:
            for j in range(width):
                squares[j] += <double>a[j] * a[j] * c[i]
        i += 1


cdef inline void accumulate_sparse(
    Part* part, intp count, const double* u, double* out, const double* c,
    double* squares,
) noexcept nogil:
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef double* factors = part.buffer - part.bounds[0]
    cdef double* square_factors = factors + (MAX_TILE + 1) * SHORT_ROW
    cdef intp i, j, k, e
    cdef double a
    if not part.is_ragged:
        for i in range(count):
            for e in range(part.bounds[i], part.bounds[i + 1]):
                a, j = value_at(data, is_single, e), index_at(indices, is_wide, e)
                out[j] += a * u[i]
                if c != NULL:
                    squares[j] += a * a * c[i]
        return
    for i in range(count):  # give each entry its row's factor; the next row trims it
        for k in range(SHORT_ROW // LANES):
            vstore(factors + part.bounds[i] + k * LANES, vfill(u[i]))
            if c != NULL:
                vstore(square_factors + part.bounds[i] + k * LANES, vfill(c[i]))
    for e in range(part.bounds[0], part.bounds[count]):
        a, j = value_at(data, is_single, e), index_at(indices, is_wide, e)
        out[j] += a * factors[e]
        if c != NULL:
            squares[j] += a * a * square_factors[e]
