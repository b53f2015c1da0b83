# The parts of a Gram matrix where some columns, the groups, share no row.

from .groups import OVERLAP


@cython.final
cdef class Grouped:
    """Reads rows of a CSR matrix as their other columns' entries, and their group's."""

    cdef list owners
    cdef Part* part
    cdef const int64_t* rows
    cdef const int32_t* place
    cdef const double* weight
    cdef intp n_rows, n_groups, n_others, n_entries, longest
    cdef bint intercept
    # The row that was read last.
    cdef int32_t* columns
    cdef double* values
    # The groups of a dense tile's rows, and their entries there.
    cdef intp tile_groups[GRAM_ROWS]
    cdef double tile_values[GRAM_ROWS]

    def __cinit__(self, matrix, place, weight, rows, bint intercept):
        cdef Tiles tiles = Tiles([matrix])
        self.part, self.n_rows, self.intercept = tiles.parts, tiles.n_rows, intercept
        place = vector(place, tiles.width + intercept, np.int32)
        self.n_groups = np.count_nonzero(place < 0)
        self.n_others = len(place) - self.n_groups
        is_within = -self.n_groups <= place.min() and place.max() < self.n_others
        if self.part.layout != SPARSE or not is_within or (intercept and place[0] < 0):
            raise ValueError("The matrix must be sparse, and its columns' places valid.")
        if rows is not None:
            rows = checked_rows(rows, tiles.n_rows)
            self.rows, self.n_rows = <const int64_t*>address(rows), len(rows)
        weight = vector(weight, self.n_rows)
        self.owners, self.weight = [tiles, place, weight, rows], doubles(weight)
        self.place = <const int32_t*>address(place) + intercept
        cdef intp i, length
        with nogil:
            for i in range(self.n_rows):
                length = self.bound(i, 1) - self.bound(i, 0) + intercept
                self.n_entries += length
                self.longest = max(self.longest, length)
        self.columns = <int32_t*>allocate(self.longest, sizeof(int32_t))
        self.values = <double*>allocate(self.longest, sizeof(double))

    def __dealloc__(self):
        free(self.columns)
        free(self.values)

    cdef inline intp bound(self, intp i, intp end) noexcept nogil:
        cdef intp row = i if self.rows == NULL else self.rows[i]
        return index_at(self.part.indptr, self.part.is_wide, row + end)

    cdef inline intp read_others(self, intp i) noexcept nogil:
        """Fill `columns` and `values`, and return how many they are."""
        cdef const void* data = self.part.runs.data
        cdef const void* indices = self.part.indices
        cdef bint is_single = self.part.runs.kind == F4, is_wide = self.part.is_wide
        cdef const int32_t* place = self.place
        cdef int32_t* columns = self.columns
        cdef double* values = self.values
        cdef intp e, count = self.intercept
        cdef int32_t column
        if count:
            columns[0], values[0] = (place - 1)[0], 1.0
        for e in range(self.bound(i, 0), self.bound(i, 1)):
            column = place[index_at(indices, is_wide, e)]
            columns[count], values[count] = column, value_at(data, is_single, e)
            count += column >= 0
        return count

    cdef bint find_groups(self, int32_t* group, double* value) noexcept nogil:
        """Write each row's group, or -1, and its entry. Return False for two groups."""
        cdef const void* data = self.part.runs.data
        cdef const void* indices = self.part.indices
        cdef bint is_single = self.part.runs.kind == F4, is_wide = self.part.is_wide
        cdef intp i, e
        cdef int32_t number
        for i in range(self.n_rows):
            group[i], value[i] = -1, 0.0
            for e in range(self.bound(i, 0), self.bound(i, 1)):
                number = -1 - self.place[index_at(indices, is_wide, e)]
                if number >= 0 and value_at(data, is_single, e) != 0:
                    if group[i] >= 0 and group[i] != number:
                        return False
                    group[i] = number
                    value[i] += value_at(data, is_single, e)
        return True


def group_sums(matrix, place, weight, rows, bint intercept):
    cdef Grouped A = Grouped(matrix, place, weight, rows, intercept)
    cdef intp room = min(A.n_entries, A.n_groups * A.n_others) + 1
    cdef int32_t[::1] group = np.empty(A.n_rows + 1, np.int32)
    cdef double[::1] value = np.empty(A.n_rows + 1)
    cdef int64_t[::1] order = np.empty(A.n_rows + 1, np.int64)
    cdef int64_t[::1] ends = np.zeros(A.n_groups + 3, np.int64)
    cdef int64_t[::1] slot = np.full(A.n_others + 1, -1, np.int64)
    results = (
        np.zeros(A.n_groups), np.empty(room), np.empty(room, np.int32),
        np.zeros(A.n_groups + 1, np.int64),
    )
    cdef double* diagonal = doubles(results[0])
    cdef double* data = doubles(results[1])
    cdef int32_t* indices = <int32_t*>address(results[2])
    cdef int64_t* indptr = <int64_t*>address(results[3])
    cdef intp i, j, k, g, position, used = 0
    cdef double factor
    cdef bint is_disjoint
    with nogil:
        is_disjoint = A.find_groups(&group[0], &value[0])
    if not is_disjoint:
        raise ValueError(OVERLAP)
    with nogil:
        # A counting sort leaves group g's rows at ends[g + 1] to ends[g + 2] of `order`.
        for i in range(A.n_rows):
            ends[group[i] + 3] += 1
        for g in range(A.n_groups + 2):
            ends[g + 1] += ends[g]
        for i in range(A.n_rows):
            order[ends[group[i] + 2]] = i
            ends[group[i] + 2] += 1
        for g in range(A.n_groups):
            for position in range(ends[g + 1], ends[g + 2]):
                if position + 8 < A.n_rows:
                    k = A.bound(order[position + 8], 0)
                    prefetch(A.part.runs.data + k * A.part.runs.itemsize)
                    prefetch(<const char*>A.part.indices + k * (8 if A.part.is_wide else 4))
                i = order[position]
                factor = A.weight[i] * value[i]
                diagonal[g] += factor * value[i]
                for k in range(A.read_others(i)):
                    j = A.columns[k]
                    if slot[j] < indptr[g]:
                        slot[j], indices[used], data[used] = used, <int32_t>j, 0.0
                        used += 1
                    data[slot[j]] += factor * A.values[k]
            indptr[g + 1] = used
    bounds = results[3].astype(np.int32) if used < 2**31 else results[3]
    return results[0], results[1][:used].copy(), results[2][:used].copy(), bounds


cdef void other_gram_sparsely(Grouped A, bint is_split, double* out) noexcept nogil:
    """Add each pair to both triangles, or if `is_split` to one, as `gram_sparse` does."""
    cdef const int32_t* columns = A.columns
    cdef const double* values = A.values
    cdef intp i, k, other, count
    cdef double weighted
    cdef double* line
    for i in range(A.n_rows):
        count = A.read_others(i)
        for k in range(count):
            weighted, line = A.weight[i] * values[k], out + columns[k] * A.n_others
            if is_split:
                line[columns[k]] += 0.5 * weighted * values[k]
            for other in range(k + 1 if is_split else 0, count):
                line[columns[other]] += weighted * values[other]


def other_gram(matrix, place, weight, rows, bint intercept):
    cdef Grouped A = Grouped(matrix, place, weight, rows, intercept)
    result = np.zeros((A.n_others, A.n_others))
    cdef double* out = doubles(result)
    # Mirroring a large matrix costs more than adding a few pairs twice.
    cdef bint is_split = (<double>A.n_entries)**2 > 4.0 * A.n_rows * A.n_others * A.n_others
    with nogil:
        other_gram_sparsely(A, is_split, out)
        if is_split:
            symmetrise(out, A.n_others, A.n_others, True)
    return result


cdef bint sweep_densely(
    Grouped A, intp step, double* plain, double* diagonal, double* cross, double* out
) noexcept nogil:
    """Spread each row's other entries over a dense tile. Return False for two groups."""
    cdef const void* data = A.part.runs.data
    cdef const void* indices = A.part.indices
    cdef bint is_single = A.part.runs.kind == F4, is_wide = A.part.is_wide
    cdef const int32_t* place = A.place
    cdef double* weighted = plain + GRAM_ROWS * step
    cdef double* row
    cdef double a, value
    cdef vec factor
    cdef intp i, j, e, group, count, start = 0
    while start < A.n_rows:
        count = min(<intp>GRAM_ROWS, A.n_rows - start)
        fill(plain, GRAM_ROWS * step, 0.0)
        for i in range(count):
            row, group, value = plain + i * step, -1, 0.0
            if A.intercept:
                row[(place - 1)[0]] = 1.0
            for e in range(A.bound(start + i, 0), A.bound(start + i, 1)):
                j, a = place[index_at(indices, is_wide, e)], value_at(data, is_single, e)
                if j >= 0:
                    row[j] += a
                elif a != 0:
                    if group >= 0 and group != -1 - j:
                        return False
                    group, value = -1 - j, value + a
            A.tile_groups[i], A.tile_values[i] = group, value
        for i in range(count):
            group, value = A.tile_groups[i], A.tile_values[i]
            factor, row = vfill(A.weight[start + i]), weighted + i * step
            for j in range(step // LANES):
                vstore(row + j * LANES, factor * vload(plain + i * step + j * LANES))
            if group >= 0:
                diagonal[group] += A.weight[start + i] * value * value
                add_multiple(value, row, cross + group * step, step)
        gram_tile(weighted, plain, count, step, out)
        start += count
    return True


def narrow_arrow(matrix, place, weight, rows, bint intercept):
    cdef Grouped A = Grouped(matrix, place, weight, rows, intercept)
    cdef intp width = A.n_others, step = (width + 3) // 4 * 4
    results = np.zeros(A.n_groups), np.zeros((A.n_groups, step)), np.zeros((step, step))
    scratch = np.empty(2 * GRAM_ROWS * step + 4)
    cdef double* diagonal = doubles(results[0])
    cdef double* cross = doubles(results[1])
    cdef double* out = doubles(results[2])
    cdef double* room = doubles(scratch)
    cdef bint is_disjoint
    with nogil:
        is_disjoint = sweep_densely(A, step, aligned(room), diagonal, cross, out)
        symmetrise(out, width, step, False)
    if not is_disjoint:
        raise ValueError(OVERLAP)
    return results[0], results[1][:, :width], results[2][:width, :width]


def compare_in_rows(matrix, place):
    cdef Tiles tiles = Tiles([matrix])
    cdef Part* part = tiles.parts
    if part.layout != SPARSE:
        raise ValueError("The matrix must be sparse.")
    cdef const int32_t[::1] rank = vector(place, tiles.width, np.int32)
    result = np.zeros(tiles.width, np.int8)
    cdef int8_t[::1] found = result
    cdef bint is_single = part.runs.kind == F4, is_wide = part.is_wide
    cdef intp i, j, e, start, stop, best, own, last = tiles.width
    with nogil:
        for i in range(tiles.n_rows):
            start = index_at(part.indptr, is_wide, i)
            stop, best = index_at(part.indptr, is_wide, i + 1), last
            for e in range(start, stop):
                if value_at(part.runs.data, is_single, e) != 0:
                    best = min(best, <intp>rank[index_at(part.indices, is_wide, e)])
            for e in range(start, stop):
                if value_at(part.runs.data, is_single, e) != 0:
                    j = index_at(part.indices, is_wide, e)
                    own = ((rank[j] > best) & (rank[j] < last)) << (best < 0)
                    if own > found[j]:
                        found[j] = <int8_t>own
    return result
