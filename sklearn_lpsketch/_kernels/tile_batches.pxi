# Products of the current tile with several vectors at once, which share its loads.

cdef enum:
    PROBES = 8  # vectors in a batch
    PROBE_VECTORS = 8  # registers that they take at most; PROBES // LANES are used


# products = offset + tile @ projection, for PROBES columns

cdef void tile_project(
    Tiles tiles, intp count, const double* projection, const double* offset,
    double* products,
) noexcept nogil:
    cdef Part* part
    cdef const double* own
    cdef intp i, k
    for i in range(count):
        for k in range(PROBES // LANES):
            vstore(products + i * PROBES + k * LANES, vload(offset + k * LANES))
    for k in range(tiles.n_parts):
        part = &tiles.parts[k]
        own = projection + part.first * PROBES
        if part.layout == SPARSE:
            project_sparse(part, count, own, products, PROBES, products, NULL)
        elif part.layout == ROW_MAJOR:
            project_rows(part, count, own, products)
        else:
            project_columns(part, count, own, products)


cdef void tile_squared_norms(
    Tiles tiles, intp count, const double* projection, const double* offset, double* out
) noexcept nogil:
    """Write the squared length of each row of those products."""
    cdef double products[MAX_TILE * PROBES]
    cdef intp i, k
    cdef vec x, total
    if tiles.n_parts == 1 and tiles.parts.layout == SPARSE:
        project_sparse(tiles.parts, count, projection, offset, 0, NULL, out)
        return
    tile_project(tiles, count, projection, offset, products)
    for i in range(count):
        total = vfill(0)
        for k in range(PROBES // LANES):
            x = vload(products + i * PROBES + k * LANES)
            total = vfma(x, x, total)
        out[i] = vsum(total)


cdef inline void project_four(
    Part* part, bint by_column, intp i, intp first, intp stop, const double* projection,
    double* products,
) noexcept nogil:
    """Add columns `first` to `stop` of four rows. Their sums stay in registers."""
    cdef vec sums[4 * PROBE_VECTORS]
    cdef vec x
    cdef intp j, k, row, step = 1 if by_column else part.step
    cdef const double* a
    for k in range(4 * (PROBES // LANES)):
        sums[k] = vload(products + i * PROBES + k * LANES)
    for j in range(first, stop):
        a = part.columns[j] + i if by_column else part.rows + i * step + j
        for row in range(4):
            x = vfill(a[row * step])
            for k in range(PROBES // LANES):
                sums[row * (PROBES // LANES) + k] = vfma(
                    x,
                    vload(projection + j * PROBES + k * LANES),
                    sums[row * (PROBES // LANES) + k],
                )
    for k in range(4 * (PROBES // LANES)):
        vstore(products + i * PROBES + k * LANES, sums[k])


cdef void project_rows(
    Part* part, intp count, const double* projection, double* products
) noexcept nogil:
    cdef intp i, j
    for i in range(count // 4):
        prefetch_rows(part, 4)
        project_four(part, False, 4 * i, 0, part.width, projection, products)
    for i in range(count // 4 * 4, count):
        for j in range(part.width):
            add_multiple(
                part.rows[i * part.step + j], projection + j * PROBES,
                products + i * PROBES, PROBES,
            )


cdef void project_columns(
    Part* part, intp count, const double* projection, double* products
) noexcept nogil:
    cdef intp i, j, stop, first = 0
    cdef Stream ahead[8]
    while first < part.width:  # few columns at a time: they may share cache sets
        stop = min(first + 8, part.width)
        for j in range(first, stop):
            ahead[j - first] = column_ahead(part, j)
        for i in range(count // 4):
            for j in range(stop - first):
                prefetch(ahead[j].start + i * ahead[j].step)
            project_four(part, True, 4 * i, first, stop, projection, products)
        first = stop
    for i in range(count // 4 * 4, count):
        for j in range(part.width):
            add_multiple(
                part.columns[j][i], projection + j * PROBES, products + i * PROBES, PROBES
            )


cdef inline void project_sparse(
    Part* part, intp count, const double* projection, const double* first, intp step,
    double* products, double* squares,
) noexcept nogil:
    """Start row i from ``first + i * step``. Write its products, or else their square."""
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef vec sums[PROBE_VECTORS]
    cdef vec x
    cdef const double* row
    cdef intp i, e, k
    for i in range(count):
        for k in range(PROBES // LANES):
            sums[k] = vload(first + i * step + k * LANES)
        for e in range(part.bounds[i], part.bounds[i + 1]):
            x = vfill(value_at(data, is_single, e))
            row = projection + index_at(indices, is_wide, e) * PROBES
            for k in range(PROBES // LANES):
                sums[k] = vfma(x, vload(row + k * LANES), sums[k])
        x = vfill(0)
        for k in range(PROBES // LANES):
            if products != NULL:
                vstore(products + i * PROBES + k * LANES, sums[k])
            x = vfma(sums[k], sums[k], x)
        if products == NULL:
            squares[i] = vsum(x)


# out += tile.T @ factors, or (tile**2).T @ factors, for PROBES columns

cdef inline void tile_accumulate_batch(
    Tiles tiles, intp count, const double* factors, double* out, bint is_squared
) noexcept nogil:
    cdef Part* part
    cdef intp j, k
    cdef double* own
    for k in range(tiles.n_parts):
        part = &tiles.parts[k]
        own = out + part.first * PROBES
        if part.layout == SPARSE:
            accumulate_sparse_batch(part, count, factors, own, is_squared)
            continue
        for j in range(part.width // 4):
            accumulate_columns(part, count, 4 * j, 4, factors, own, is_squared)
        for j in range(part.width // 4 * 4, part.width):
            accumulate_columns(part, count, j, 1, factors, own, is_squared)


cdef inline void accumulate_columns(
    Part* part, intp count, intp first, int n_columns, const double* factors, double* out,
    bint is_squared,
) noexcept nogil:
    """Add to the sums of up to four columns, which stay in registers."""
    cdef vec sums[4 * PROBE_VECTORS]
    cdef const double* columns[4]
    cdef vec x
    cdef intp i, j, k, step = part.step if part.layout == ROW_MAJOR else 1
    for j in range(n_columns):
        columns[j] = (
            part.rows + first + j if part.layout == ROW_MAJOR else part.columns[first + j]
        )
    for k in range(n_columns * (PROBES // LANES)):
        sums[k] = vload(out + first * PROBES + k * LANES)
    for i in range(count):
        for j in range(n_columns):
            x = vfill(columns[j][i * step])
            if is_squared:
                x = x * x
            for k in range(PROBES // LANES):
                sums[j * (PROBES // LANES) + k] = vfma(
                    x, vload(factors + i * PROBES + k * LANES), sums[j * (PROBES // LANES) + k]
                )
    for k in range(n_columns * (PROBES // LANES)):
        vstore(out + first * PROBES + k * LANES, sums[k])


cdef inline void accumulate_sparse_batch(
    Part* part, intp count, const double* factors, double* out, bint is_squared
) noexcept nogil:
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef intp i, e, k
    cdef double* line
    cdef vec x
    for i in range(count):
        for e in range(part.bounds[i], part.bounds[i + 1]):
            x = vfill(value_at(data, is_single, e))
            if is_squared:
                x = x * x
            line = out + index_at(indices, is_wide, e) * PROBES
            for k in range(PROBES // LANES):
                vstore(
                    line + k * LANES,
                    vfma(x, vload(factors + i * PROBES + k * LANES), vload(line + k * LANES)),
                )
