# Products with a whole matrix, and copies of its rows.


def multiply(parts, slopes, double offset=0.0):
    cdef Tiles tiles = Tiles(parts, 1, True)
    slopes, result = vector(slopes, tiles.width), np.empty(tiles.n_rows)
    cdef double* v = doubles(slopes)
    cdef double* out = doubles(result)
    cdef intp count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            tile_multiply(tiles, count, v, offset, out + start)
            start += count
    return result


def multiply_transposed(parts, values):
    cdef Tiles tiles = Tiles(parts, 1, True)
    values, result = vector(values, tiles.n_rows), np.zeros(tiles.width)
    cdef double* u = doubles(values)
    cdef double* out = doubles(result)
    cdef intp count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            tile_accumulate(tiles, count, u + start, out, NULL, out)
            start += count
    return result


@cython.final
cdef class Projector:
    """A projection, padded and cut into groups of PROBES columns."""

    cdef object groups
    cdef double* data
    cdef intp n_groups, width

    def __cinit__(self, projection, intp width):
        offset, slopes = projection
        cdef intp n_columns = slopes.shape[1]
        self.n_groups, self.width = max((n_columns + PROBES - 1) // PROBES, 1), width
        padded = np.zeros((width + 1, self.n_groups * PROBES))
        padded[0, :n_columns], padded[1:, :n_columns] = offset, slopes
        self.groups = np.ascontiguousarray(
            padded.reshape(width + 1, self.n_groups, PROBES).transpose(1, 0, 2)
        )
        self.data = doubles(self.groups)

    cdef void apply(self, Tiles tiles, intp count, double* out) noexcept nogil:
        cdef double more[MAX_TILE]
        cdef double* group
        cdef intp k
        tile_squared_norms(tiles, count, self.data + PROBES, self.data, out)
        for k in range(1, self.n_groups):
            group = self.data + k * (self.width + 1) * PROBES
            tile_squared_norms(tiles, count, group + PROBES, group, more)
            add_multiple(1.0, more, out, count)


def squared_norms(parts, projection):
    cdef Tiles tiles = Tiles(parts)
    cdef Projector projector = Projector(projection, tiles.width)
    result = np.empty(tiles.n_rows)
    cdef double* out = doubles(result)
    cdef intp count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            projector.apply(tiles, count, out + start)
            start += count
    return result


cdef inline void add_exactly(double a, double b, double* high, double* low) noexcept nogil:
    """Add a * b to high + low. The product's and the sum's errors go to `low`."""
    cdef double product = a * b
    cdef double total = high[0] + product
    cdef double taken = total - high[0]
    low[0] += ((high[0] - (total - taken)) + (product - taken)) + fma(a, b, -product)
    high[0] = total


cdef void part_multiply_exactly(
    Part* part, intp count, const double* v, const intp* next_used, double* high,
    double* low,
) noexcept nogil:
    """`next_used[j]` is how far from j the next slope is that is not zero."""
    cdef intp i, j, e
    cdef const double* column
    cdef double factor
    cdef double gathered[MAX_TILE]
    if part.layout == SPARSE:
        for i in range(count):
            for e in range(part.bounds[i], part.bounds[i + 1]):
                add_exactly(
                    value_at(part.runs.data, part.runs.kind == F4, e),
                    v[index_at(part.indices, part.is_wide, e)], high + i, low + i,
                )
        return
    j = next_used[0]
    while j < part.width:
        factor = v[j]
        if part.layout == ROW_MAJOR:
            for i in range(count):
                gathered[i] = part.rows[i * part.step + j]
        column = <const double*>gathered if part.layout == ROW_MAJOR else part.columns[j]
        for i in range(count):
            add_exactly(column[i], factor, high + i, low + i)
        j += 1 + next_used[j + 1]


def multiply_accurately(parts, offsets, slopes, addend=None):
    cdef Tiles tiles = Tiles(parts)
    cdef intp n_products = len(offsets)
    offsets = vector(offsets, n_products)
    slopes = vector(slopes.T, n_products * tiles.width)
    result = np.zeros((n_products, tiles.n_rows))
    if addend is not None:
        result[:] = addend
    cdef double* offset = doubles(offsets)
    cdef double* v = doubles(slopes)
    cdef double* out = doubles(result)
    cdef double* high
    cdef double low[MAX_TILE]
    cdef intp i, k, first, number, count, start = 0
    cdef intp size = n_products * tiles.width
    distances = np.zeros(size + 1, np.intp)
    cdef intp* next_used = <intp*>address(distances)
    with nogil:
        for i in range(size - 1, -1, -1):
            next_used[i] = 0 if v[i] != 0 else 1 + next_used[i + 1]
        while start < tiles.n_rows:
            count = tiles.load(start)
            for number in range(n_products):
                high = out + number * tiles.n_rows + start
                for i in range(count):
                    low[i] = 0
                    add_exactly(1.0, offset[number], high + i, low + i)
                for k in range(tiles.n_parts):
                    first = number * tiles.width + tiles.parts[k].first
                    part_multiply_exactly(
                        &tiles.parts[k], count, v + first, next_used + first, high, low
                    )
                add_multiple(1.0, low, high, count)
            start += count
    return result.T


cdef void part_hash(
    Part* part, intp count, const int32_t* buckets, const double* values, double* out,
    intp size,
) noexcept nogil:
    """`out` is row-major, unless the part is column-major."""
    cdef const void* data = part.runs.data
    cdef const void* indices = part.indices
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef intp i, j, e
    cdef double* line
    cdef const double* column
    cdef double value
    if part.layout == COLUMN_MAJOR:
        for j in range(part.width):
            prefetch_column(part, j)
            line, column = out + j * size, part.columns[j]
            for i in range(count):
                line[buckets[i]] += values[i] * column[i]
    elif part.layout == ROW_MAJOR:
        for i in range(count):
            prefetch_rows(part, 1)
            line = out + buckets[i] * part.width
            add_multiple(values[i], part.rows + i * part.step, line, part.width)
    else:
        for i in range(count):
            line, value = out + buckets[i] * part.width, values[i]
            for e in range(part.bounds[i], part.bounds[i + 1]):
                line[index_at(indices, is_wide, e)] += value * value_at(data, is_single, e)


def hash_rows(parts, buckets, values, intp size):
    cdef Tiles tiles = Tiles(parts)
    buckets = vector(buckets, tiles.n_rows, np.int32)
    values = vector(values, tiles.n_rows)
    if tiles.n_rows and buckets.view(np.uint32).max() >= size:
        raise ValueError("A bucket is out of range.")
    result = np.zeros(size * (1 + tiles.width))
    cdef const int32_t* bucket = <const int32_t*>address(buckets)
    cdef double* value = doubles(values)
    cdef double* out = doubles(result)
    cdef intp i, k, count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            for i in range(start, start + count):
                out[bucket[i]] += value[i]
            for k in range(tiles.n_parts):
                part_hash(
                    &tiles.parts[k], count, bucket + start, value + start,
                    out + size * (1 + tiles.parts[k].first), size,
                )
            start += count
    sketches = [result[:size, None]]
    for k in range(tiles.n_parts):
        first, width = size * (1 + tiles.parts[k].first), tiles.parts[k].width
        order = "F" if tiles.parts[k].layout == COLUMN_MAJOR else "C"
        sketches.append(
            result[first : first + size * width].reshape((size, width), order=order)
        )
    return sketches


cdef object checked_rows(rows, intp n_rows):
    rows = vector(rows, len(rows), np.int64)
    cdef const uint64_t* row = <const uint64_t*>address(rows)
    cdef intp i
    for i in range(len(rows)):
        if row[i] >= <uint64_t>n_rows:
            raise IndexError("A row is out of range.")
    return rows


cdef void gather_rows(
    Part* part, const int64_t* rows, intp count, double* out, intp step
) noexcept nogil:
    """Write these rows of a dense part as doubles, `step` apart."""
    cdef intp i, j, line
    cdef Run* run = part.runs
    if part.layout == ROW_MAJOR:
        for i in range(count):
            if i + 4 < count:
                for line in range(part.width * run.itemsize // CACHE_LINE + 1):
                    prefetch(run.data + rows[i + 4] * part.row_stride + line * CACHE_LINE)
            if is_plain(run):
                memcpy(
                    out + i * step, run.data + rows[i] * part.row_stride,
                    part.width * sizeof(double),
                )
            else:
                convert(run, rows[i] * part.row_stride, part.width, out + i * step)
        return
    for j in range(part.width):
        run = &part.runs[j]
        if j + 2 < part.width:
            for i in range(count):
                prefetch(run[2].data + rows[i] * run[2].stride)
        if run.kind == F8:
            for i in range(count):
                out[i * step + j] = (<const double*>(run.data + rows[i] * run.stride))[0]
        else:
            for i in range(count):
                convert(run, rows[i] * run.stride, 1, out + i * step + j)


def take_dense(matrix, rows, double[:, ::1] result):
    cdef Tiles tiles = Tiles([matrix])
    rows = checked_rows(rows, tiles.n_rows)
    if result.shape[0] != len(rows) or result.shape[1] != tiles.width:
        raise ValueError("The array for the rows has the wrong shape.")
    cdef const int64_t* row = <const int64_t*>address(rows)
    cdef double* out = &result[0, 0]
    cdef intp start = 0, count = len(rows)
    with nogil:
        while start < count:
            gather_rows(
                tiles.parts, row + start, min(64, count - start),
                out + start * tiles.width, tiles.width,
            )
            start += 64


def take_sparse(matrix, rows):
    cdef Tiles tiles = Tiles([matrix])
    cdef Part* part = tiles.parts
    rows = checked_rows(rows, tiles.n_rows)
    cdef const int64_t* row = <const int64_t*>address(rows)
    cdef intp i, e, stop, total = 0, count = len(rows)
    indptr = np.zeros(count + 1, np.int64)
    cdef int64_t* bound = <int64_t*>address(indptr)
    with nogil:
        for i in range(count):
            total += index_at(part.indptr, part.is_wide, row[i] + 1)
            total -= index_at(part.indptr, part.is_wide, row[i])
            bound[i + 1] = total
    cdef bint is_wide = max(total, part.width) >= 2**31
    index_type = np.int64 if is_wide else np.int32
    data, indices = np.empty(total), np.empty(total, index_type)
    cdef double* value = doubles(data)
    cdef void* column = <void*>address(indices)
    cdef intp j, source
    with nogil:
        for i in range(count):
            source = index_at(part.indptr, part.is_wide, row[i]) - bound[i]
            for e in range(bound[i], bound[i + 1]):
                value[e] = value_at(part.runs.data, part.runs.kind == F4, source + e)
                j = index_at(part.indices, part.is_wide, source + e)
                set_index(column, is_wide, e, j)
    return data, indices, indptr.astype(index_type, copy=False)


cdef inline void set_index(void* array, bint is_wide, intp k, intp value) noexcept nogil:
    if is_wide:
        (<int64_t*>array)[k] = value
    else:
        (<int32_t*>array)[k] = <int32_t>value


def prepend_ones(matrix):
    cdef Tiles tiles = Tiles([matrix])
    cdef Part part = tiles.parts[0]
    cdef intp i, e, total = index_at(part.indptr, part.is_wide, part.n_rows) + part.n_rows
    cdef bint is_wide = max(total, part.width + 1) >= 2**31
    cdef bint is_single = part.runs.kind == F4
    index_type = np.int64 if is_wide else np.int32
    data, indices = np.empty(total), np.empty(total, index_type)
    indptr = np.zeros(part.n_rows + 1, index_type)
    cdef const void* source = part.runs.data
    cdef double* value = doubles(data)
    cdef void* column = <void*>address(indices)
    cdef void* bound = <void*>address(indptr)
    cdef intp start = 0, stop
    with nogil:
        for i in range(part.n_rows):
            stop, value[start + i] = index_at(part.indptr, part.is_wide, i + 1), 1.0
            set_index(column, is_wide, start + i, 0)
            for e in range(start, stop):
                value[e + i + 1] = value_at(source, is_single, e)
                set_index(column, is_wide, e + i + 1, index_at(part.indices, part.is_wide, e) + 1)
            set_index(bound, is_wide, i + 1, stop + i + 1)
            start = stop
    return data, indices, indptr
