# The Gram matrices of a sparse matrix. Each pair of a row's entries that has an eliminated
# column is looked up once, and its slot among the sums is kept for every later weight.

cdef struct Entry:
    int32_t place, row
    double value


@cython.final
cdef class PairNumbers:
    """A hash table that numbers pairs in the order in which they first come."""

    cdef int64_t* keys  # of each number
    cdef int32_t* cells  # a number plus one, or zero
    cdef intp count, size

    def __dealloc__(self):
        free(self.keys)
        free(self.cells)

    cdef inline intp cell_of(self, int64_t key) noexcept nogil:
        cdef intp cell = (<uint64_t>key * 0x9E3779B97F4A7C15ULL >> 32) & (self.size - 1)
        while self.cells[cell] and self.keys[self.cells[cell] - 1] != key:
            cell = (cell + 1) & (self.size - 1)
        return cell

    cdef bint grow(self) noexcept nogil:
        cdef intp k, size = max(4 * self.size, 1024)
        cdef void* keys = realloc(self.keys, size // 2 * sizeof(int64_t))
        if keys == NULL:
            return False
        free(self.cells)
        self.keys, self.cells = <int64_t*>keys, <int32_t*>calloc(size, sizeof(int32_t))
        if self.cells == NULL or size > 2**30:
            return False
        self.size = size
        for k in range(self.count):
            self.cells[self.cell_of(self.keys[k])] = <int32_t>(k + 1)
        return True

    cdef inline intp number(self, int64_t first, int64_t second) noexcept nogil:
        """Return -1 if there is no memory."""
        if 2 * self.count >= self.size and not self.grow():
            return -1
        cdef int64_t key = first << 32 | second
        cdef intp cell = self.cell_of(key)
        if not self.cells[cell]:
            self.keys[self.count] = key
            self.count += 1
            self.cells[cell] = <int32_t>self.count
        return self.cells[cell] - 1


@cython.final
cdef class PairSums:
    cdef list owners
    cdef Part* part
    cdef const int64_t* rows
    cdef const int32_t* place
    cdef int32_t* slots
    cdef tuple pairs
    cdef intp n_rows, n_eliminated, n_sparse, n_border, n_entries, longest
    cdef intp n_paired, n_cross  # the columns before the border, and all of its own
    cdef bint intercept

    def __cinit__(
        self, matrix, rows, bint intercept, place, intp n_eliminated, intp n_paired, intp n_thin=0
    ):
        """The border's thin columns are read as the corner's are."""
        cdef intp n_sparse = n_paired + n_thin
        cdef Tiles tiles = Tiles([matrix])
        cdef intp i, length, width = tiles.width + intercept
        self.part, self.n_rows, self.intercept = tiles.parts, tiles.n_rows, intercept
        place = vector(place, width, np.int32)
        is_valid = 0 <= n_eliminated <= n_paired <= n_sparse <= width and self.part.layout == SPARSE
        is_valid &= place.min(initial=0) >= 0 and place.max(initial=-1) < width
        if not is_valid or (intercept and place[0] < n_sparse):
            raise ValueError("The matrix must be sparse, and its columns' places valid.")
        self.n_paired, self.n_cross = n_paired, width - n_paired
        if n_eliminated * (1 + self.n_cross) > 2**30:
            raise MemoryError()
        if rows is not None:
            rows = checked_rows(rows, tiles.n_rows)
            self.rows, self.n_rows = <const int64_t*>address(rows), len(rows)
        self.owners, self.place = [tiles, place, rows], <const int32_t*>address(place) + intercept
        self.n_eliminated, self.n_sparse, self.n_border = n_eliminated, n_sparse, width - n_sparse
        with nogil:
            for i in range(self.n_rows):
                length = self.bound(i, 1) - self.bound(i, 0)
                self.n_entries += length
                self.longest = max(self.longest, length)
        self.find_slots()

    def __dealloc__(self):
        free(self.slots)

    cdef inline intp bound(self, intp i, intp end) noexcept nogil:
        cdef intp row = i if self.rows == NULL else self.rows[i]
        return index_at(self.part.indptr, self.part.is_wide, row + end)

    cdef inline (intp, intp) read(self, intp i, Entry* entries, double* border) noexcept nogil:
        """List a row's eliminated entries and then its corner's, and add its border's.

        Return how many the first are, and how many both. `entries` needs room for twice
        the longest row.
        """
        cdef const void* data = self.part.runs.data
        cdef const void* indices = self.part.indices
        cdef bint is_single = self.part.runs.kind == F4, is_wide = self.part.is_wide
        cdef Entry* later = entries + self.longest
        cdef intp e, count = 0, n_later = 0, first = self.n_eliminated, last = self.n_sparse
        cdef int32_t place
        cdef double value
        for e in range(self.bound(i, 0), self.bound(i, 1)):
            place, value = self.place[index_at(indices, is_wide, e)], value_at(data, is_single, e)
            if place >= last:
                border[place - last] += value
            else:
                entries[count].place = later[n_later].place = place
                entries[count].value = later[n_later].value = value
                count += (place < first) & (value != 0)
                n_later += (place >= first) & (value != 0)
        for e in range(n_later):
            entries[count + e] = later[e]
        return count, count + n_later

    cdef find_slots(self):
        """The slots are the diagonal's, then those beside the border, then the pairs'."""
        cdef PairNumbers numbers = PairNumbers()
        scratch = np.zeros(4 * self.longest + 2 + self.n_border)
        cdef Entry* entries = <Entry*>doubles(scratch)
        cdef double* border = doubles(scratch) + 4 * self.longest + 2
        cdef intp i, k, other, count, total, a, b, number = 0, used = 0, room = 0
        cdef intp slot = 0, first = self.n_eliminated
        cdef void* larger
        with nogil:
            for i in range(self.n_rows):
                count, total = self.read(i, entries, border)
                if used + count * total > room:
                    room = 2 * (used + count * total)
                    larger = realloc(self.slots, room * sizeof(int32_t))
                    if larger == NULL:
                        number = -1
                        break
                    self.slots = <int32_t*>larger
                for k in range(count):
                    for other in range(k + 1, total):
                        a = min(entries[k].place, entries[other].place)
                        b = max(entries[k].place, entries[other].place)
                        if a == b:  # a column that is repeated in the row
                            slot = a
                        elif b >= self.n_paired:
                            slot = first + a * self.n_cross + b - self.n_paired
                        elif number >= 0:
                            number = numbers.number(a, b)
                            slot = first * (1 + self.n_cross) + number
                        self.slots[used] = <int32_t>slot
                        used += 1
        if number < 0:
            raise MemoryError()
        keys = np.empty(numbers.count, np.int64)
        if numbers.count:
            memcpy(<void*>address(keys), numbers.keys, numbers.count * sizeof(int64_t))
        self.pairs = (keys >> 32).astype(np.int32), keys.astype(np.int32)

    cdef inline const int32_t* add_pairs(
        self, const Entry* entries, intp count, intp total, double weight,
        const int32_t* slot, double* values, double* dense,
    ) noexcept nogil:
        """Add one row's pairs, and return the next row's first slot."""
        cdef intp k, other, first = self.n_eliminated
        cdef intp step = self.n_sparse + self.n_border - first
        cdef double weighted
        cdef double* line
        for k in range(count):
            weighted = weight * entries[k].value
            values[entries[k].place] += weighted * entries[k].value
            for other in range(k + 1, total):
                values[slot[0]] += weighted * entries[other].value * (1 + (slot[0] < first))
                slot += 1
        for k in range(count, total):
            weighted, line = weight * entries[k].value, dense + (entries[k].place - first) * step
            for other in range(count, total):
                line[entries[other].place - first] += weighted * entries[other].value
        return slot

    def sums(self, weight):
        cdef intp first = self.n_eliminated, n_border = self.n_border
        cdef intp n_corner = self.n_sparse - first, width = n_corner + n_border
        cdef intp step = (n_border + 3) // 4 * 4, n_listed = (GRAM_ROWS + 1) * self.longest + 1
        weight, scratch = vector(weight, self.n_rows), np.empty(2 * GRAM_ROWS * step + 4 + 2 * n_listed)
        cdef intp n_cross = self.n_cross, n_before_pairs = first * (1 + n_cross)
        sums = np.zeros(n_before_pairs + len(self.pairs[0]))
        dense, own = np.zeros((width, width)), np.zeros((step, step))
        cdef const double* w = doubles(weight)
        cdef double* values = doubles(sums)
        cdef double* beside = values + first + n_cross - n_border
        cdef double* corner = doubles(dense)
        cdef double* tile = doubles(own)
        cdef double* plain = aligned(doubles(scratch))
        cdef double* weighted = plain + GRAM_ROWS * step
        cdef Entry* entries = <Entry*>(weighted + GRAM_ROWS * step)
        cdef const int32_t* slot = self.slots
        cdef intp i, j, k, n, count, total, used, place, start = 0
        with nogil:
            while start < self.n_rows:
                n, used = min(<intp>GRAM_ROWS, self.n_rows - start), 0
                fill(plain, n * step, 0.0)
                for i in range(n):
                    if self.intercept:
                        plain[i * step + (self.place - 1)[0] - self.n_sparse] = 1.0
                    count, total = self.read(start + i, entries + used, plain + i * step)
                    slot = self.add_pairs(entries + used, count, total, w[start + i], slot, values, corner)
                    for k in range(total):
                        entries[used + k].row = <int32_t>i
                    used += total
                # The border waits, so that its numbers can be read back as vectors.
                for i in range(n):
                    for j in range(step // LANES):
                        k = i * step + j * LANES
                        vstore(weighted + k, vfill(w[start + i]) * vload(plain + k))
                for k in range(used):
                    place = entries[k].place
                    add_multiple(
                        entries[k].value,
                        weighted + entries[k].row * step,
                        beside + place * n_cross if place < first
                        else corner + (place - first) * width + n_corner,
                        n_border,
                    )
                gram_tile(weighted, plain, n, step, tile)
                start += n
            symmetrise(tile, n_border, step, False)
        dense[n_corner:, :n_corner] = dense[:n_corner, n_corner:].T
        dense[n_corner:, n_corner:] = own[:n_border, :n_border]
        cross = sums[first:n_before_pairs].reshape(first, n_cross)
        return sums[:first], (sums[n_before_pairs:], self.pairs), cross, dense
