# Read a matrix of any storage as tiles: a few consecutive rows, as doubles, in cache.
# A matrix is a list of parts side by side. Float64 is read in place.

cdef enum:
    MAX_TILE = 512
    TILE_ENTRIES = 3072  # of a row-major tile: it stays in the first-level cache
    COLUMN_TILE_ENTRIES = 16384  # column-major: longer runs, in the second level
    CACHE_LINE = 64
    # Loops over short rows of varying length are mostly mispredicted branches. Such a tile
    # is handled as one run of entries, with this many slots of vector work for each row.
    SHORT_ROW = 8

cdef enum Layout:
    ROW_MAJOR, COLUMN_MAJOR, SPARSE

cdef enum Kind:
    F8, F4, I8, I4, I2, I1, U8, U4, U2, U1, BOOL

cdef object ndarray = np.ndarray
cdef dict KINDS = {
    np.dtype(code): kind
    for kind, code in enumerate("f8 f4 i8 i4 i2 i1 u8 u4 u2 u1 ?".split())
}

cdef struct Run:  # numbers of one type at equal distances
    const char* data
    intp stride
    intp itemsize
    Kind kind

cdef struct Part:
    Layout layout
    intp n_rows, width
    intp first  # the part's first column in the whole matrix
    Run* runs  # one for each column if column-major; otherwise one in all
    intp row_stride
    const void* indices
    const void* indptr
    bint is_wide  # 64-bit indices
    bint is_converted  # whether tiles are copied to the buffer
    bint is_single  # whether row-major tiles are `singles`, read in place
    double* buffer
    # The current tile.
    const double* rows
    const float* singles
    intp step
    const double** columns
    intp* bounds
    bint is_ragged  # whether its rows are short, and of many lengths
    # The part of the next tile that is still to be prefetched.
    const char* ahead
    const char* ahead_end
    intp reads, ahead_per_row, ahead_per_column
    intp next_start, next_count


cdef extern from "Python.h":
    int PyObject_GetBuffer(object, Py_buffer*, int) except -1
    void PyBuffer_Release(Py_buffer*)
    enum: PyBUF_STRIDES


cdef const char* address(array) except? NULL:
    """Return where an array starts. The caller keeps the array alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef const char* start = <const char*>view.buf
    PyBuffer_Release(&view)
    return start


cdef inline double* doubles(array) except? NULL:
    return <double*>address(array)


cdef void* allocate(intp count, intp size) except NULL:
    cdef void* memory = calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError()
    return memory


cdef object vector(values, intp length, dtype=np.float64):
    """Return contiguous, aligned values, whose length a kernel can rely on."""
    array = np.ascontiguousarray(values, dtype)
    if array.size != length:
        raise ValueError(f"Expected {length} values, got {array.size}.")
    return array if array.flags.aligned else array.copy()


@cython.final
cdef class Tiles:
    cdef Part* parts
    cdef intp n_parts, n_rows, width, size
    cdef list owners
    cdef bint takes_singles

    def __cinit__(self, parts, int reads=1, bint takes_singles=False):
        """`reads` is how many products will be made with each tile.

        Those that take one vector can read float32 in place. `takes_singles` promises
        that there will be no others.
        """
        cdef Part* part
        self.takes_singles = takes_singles
        self.owners, self.size, self.n_rows = [], MAX_TILE, parts[0].shape[0]
        self.parts = <Part*>allocate(len(parts), sizeof(Part))
        for matrix in parts:
            part = &self.parts[self.n_parts]
            self.n_parts += 1
            part.n_rows, part.width = matrix.shape
            if part.n_rows != self.n_rows:
                raise ValueError("The parts of a matrix differ in length.")
            part.first = self.width
            self.width += part.width
            part.runs = <Run*>allocate(part.width, sizeof(Run))
            if isinstance(matrix, ndarray):
                self.open_array(part, matrix)
            elif hasattr(matrix, "indptr"):
                self.open_sparse(part, matrix)
            else:
                self.open_columns(part, matrix.columns)
            part.ahead_per_row = part.width * part.runs[0].itemsize // reads + 1
        for k in range(self.n_parts):
            part = &self.parts[k]
            part.reads, part.ahead_per_column = reads, self.size // reads + 1
            if part.layout != SPARSE and part.is_converted:
                part.buffer = <double*>allocate(self.size * part.width, sizeof(double))

    def __dealloc__(self):
        for k in range(self.n_parts):
            free(self.parts[k].runs)
            free(self.parts[k].buffer)
            free(self.parts[k].columns)
            free(self.parts[k].bounds)
        free(self.parts)

    cdef object describe(self, Run* run, array, int axis):
        """Fill in `run`, and return the array, converted if its type is a rare one."""
        if array.dtype not in KINDS or not array.flags.aligned:
            array = array.astype(np.float64)
        self.owners.append(array)
        run.data, run.stride = address(array), array.strides[axis]
        run.itemsize, run.kind = array.itemsize, KINDS[array.dtype]
        return array

    cdef open_sparse(self, Part* part, matrix):
        data, index_type = matrix.data, np.int32
        if matrix.indices.dtype != np.int32 or matrix.indptr.dtype != np.int32:
            part.is_wide, index_type = True, np.int64
        value_type = np.float32 if data.dtype == np.float32 else np.float64
        self.describe(part.runs, vector(data, len(data), value_type), 0)
        indices = vector(matrix.indices, len(data), index_type)
        indptr = vector(matrix.indptr, part.n_rows + 1, index_type)
        self.owners += [indices, indptr]
        part.layout, part.indices, part.indptr = SPARSE, address(indices), address(indptr)
        part.bounds = <intp*>allocate(MAX_TILE, sizeof(intp))
        part.buffer = <double*>allocate(2 * (MAX_TILE + 1) * SHORT_ROW, sizeof(double))

    cdef open_array(self, Part* part, array):
        array = self.describe(part.runs, array, 1)
        part.row_stride = array.strides[0]
        cdef Run run = part.runs[0]
        if part.width > 3 and abs(run.stride) < abs(part.row_stride):
            part.is_single = self.takes_singles and run.kind == F4 and run.stride == 4
            part.layout, part.is_converted = ROW_MAJOR, not (is_plain(&run) or part.is_single)
            # A converted tile shares the cache with its source.
            entries = TILE_ENTRIES // 2 if part.is_converted else TILE_ENTRIES
            self.size = min(self.size, max(entries // part.width // 8 * 8, 16))
            return
        for j in range(part.width):
            part.runs[j] = run
            part.runs[j].data += j * run.stride
            part.runs[j].stride = part.row_stride
        self.finish_columns(part)

    cdef open_columns(self, Part* part, columns):
        for j in range(part.width):
            column = self.describe(&part.runs[j], np.asarray(columns[j]), 0)
            if column.shape != (part.n_rows,):
                raise ValueError("The columns of a table differ in length.")
        self.finish_columns(part)

    cdef finish_columns(self, Part* part):
        part.layout = COLUMN_MAJOR
        for j in range(part.width):
            part.is_converted |= not is_plain(&part.runs[j])
        part.columns = <const double**>allocate(part.width, sizeof(double*))
        cdef intp size = COLUMN_TILE_ENTRIES // max(part.width, 1) // 8 * 8
        self.size = min(self.size, max(size, 64))

    cdef intp load(self, intp start) noexcept nogil:
        """Make the rows from `start` the current tile, and return how many they are."""
        cdef intp k, count = min(self.size, self.n_rows - start)
        for k in range(self.n_parts):
            load_tile(&self.parts[k], start, count)
        return count


cdef inline intp index_at(const void* array, bint is_wide, intp k) noexcept nogil:
    return (<const int64_t*>array)[k] if is_wide else (<const int32_t*>array)[k]


cdef inline double value_at(const void* array, bint is_single, intp k) noexcept nogil:
    return (<const float*>array)[k] if is_single else (<const double*>array)[k]


ctypedef fused number:
    double
    float
    int64_t
    int32_t
    int16_t
    int8_t
    uint64_t
    uint32_t
    uint16_t
    uint8_t


cdef inline void widen(
    const number* source, intp stride, intp count, double* out
) noexcept nogil:
    cdef intp i
    if stride == sizeof(number):
        for i in range(count):
            out[i] = <double>source[i]
    else:
        for i in range(count):
            out[i] = <double>(<const number*>(<const char*>source + i * stride))[0]


cdef void convert(Run* run, intp offset, intp count, double* out) noexcept nogil:
    """Write `count` numbers as doubles, starting `offset` bytes into the run."""
    cdef const char* at = run.data + offset
    cdef intp i
    if run.kind == F8:
        widen(<const double*>at, run.stride, count, out)
    elif run.kind == F4:
        widen(<const float*>at, run.stride, count, out)
    elif run.kind == I8:
        widen(<const int64_t*>at, run.stride, count, out)
    elif run.kind == I4:
        widen(<const int32_t*>at, run.stride, count, out)
    elif run.kind == I2:
        widen(<const int16_t*>at, run.stride, count, out)
    elif run.kind == I1:
        widen(<const int8_t*>at, run.stride, count, out)
    elif run.kind == U8:
        widen(<const uint64_t*>at, run.stride, count, out)
    elif run.kind == U4:
        widen(<const uint32_t*>at, run.stride, count, out)
    elif run.kind == U2:
        widen(<const uint16_t*>at, run.stride, count, out)
    else:
        widen(<const uint8_t*>at, run.stride, count, out)
        if run.kind == BOOL:
            for i in range(count):
                out[i] = 1.0 if out[i] else 0.0


cdef inline bint is_plain(Run* run) noexcept nogil:
    return run.kind == F8 and run.stride == sizeof(double)


cdef void load_bounds(Part* part, intp start, intp count) noexcept nogil:
    cdef const void* indptr = part.indptr
    cdef bint is_wide = part.is_wide
    cdef intp* bounds = part.bounds
    cdef intp i, has_long_row = 0, n_changes = 0
    for i in range(count + 1):
        bounds[i] = index_at(indptr, is_wide, start + i)
    for i in range(count):
        has_long_row |= bounds[i + 1] - bounds[i] > SHORT_ROW
    for i in range(1, count):
        n_changes += bounds[i + 1] - bounds[i] != bounds[i] - bounds[i - 1]
    part.is_ragged = not has_long_row and 5 * n_changes > count


cdef void load_tile(Part* part, intp start, intp count) noexcept nogil:
    cdef intp i, j
    cdef Run* run = part.runs
    part.next_start = start + count
    part.next_count = min(count, part.n_rows - part.next_start)
    if part.layout == SPARSE:
        load_bounds(part, start, count)
    elif part.layout == COLUMN_MAJOR:
        for j in range(part.width):
            run = &part.runs[j]
            if is_plain(run):
                part.columns[j] = <const double*>run.data + start
            else:
                convert(run, start * run.stride, count, part.buffer + j * count)
                part.columns[j] = part.buffer + j * count
    else:
        part.ahead = part.ahead_end = run.data + part.next_start * part.row_stride
        if part.row_stride == part.width * run.itemsize:
            part.ahead_end += part.next_count * part.row_stride
        if is_plain(run):
            part.rows = <const double*>(run.data + start * part.row_stride)
            part.step = part.row_stride // <intp>sizeof(double)
            return
        if part.is_single:
            part.singles = <const float*>(run.data + start * part.row_stride)
            part.step = part.row_stride // <intp>sizeof(float)
            return
        part.rows, part.step = part.buffer, part.width
        if run.stride == run.itemsize and part.row_stride == part.width * run.itemsize:
            convert(run, start * part.row_stride, count * part.width, part.buffer)
            return
        for i in range(count):
            convert(
                run, (start + i) * part.row_stride, part.width,
                part.buffer + i * part.width,
            )


cdef inline void prefetch_rows(Part* part, intp count) noexcept nogil:
    """Ask memory for some of the next tile, so that it arrives during arithmetic."""
    cdef const char* at = part.ahead
    cdef const char* stop = min(at + count * part.ahead_per_row, part.ahead_end)
    while at < stop:
        prefetch(at)
        at += CACHE_LINE
    part.ahead = at


cdef inline void prefetch_column(Part* part, intp j) noexcept nogil:
    """The same for a column. Each product with a tile asks for its share of the rows."""
    cdef Run* run = &part.runs[j]
    cdef intp count = min(part.ahead_per_column, part.next_count)
    cdef const char* at = run.data + part.next_start * run.stride
    cdef const char* stop = at + count * run.itemsize
    if run.stride == run.itemsize:
        while at < stop:
            prefetch(at)
            at += CACHE_LINE
    if j == part.width - 1:
        part.next_start += count
        part.next_count -= count


cdef struct Stream:
    const char* start
    intp step  # in bytes, for each four rows of the current tile


cdef inline Stream column_ahead(Part* part, intp j) noexcept nogil:
    """Return the same share, for a loop to prefetch bit by bit as it does arithmetic."""
    cdef Run* run = &part.runs[j]
    cdef Stream ahead = Stream(
        run.data + part.next_start * run.stride, (4 * run.stride - 1) // part.reads + 1
    )
    if j == part.width - 1:
        part.next_start += part.ahead_per_column
        part.next_count -= part.ahead_per_column
    return ahead
