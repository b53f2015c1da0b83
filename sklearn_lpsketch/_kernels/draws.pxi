# Random draws that are a hash of a seed and a row's index.


cdef inline uint32_t scramble(uint32_t x) noexcept nogil:
    x = (x ^ (x >> 16)) * <uint32_t>0x7FEB352DU
    x = (x ^ (x >> 15)) * <uint32_t>0x846CA68BU
    return x ^ (x >> 16)


cdef inline uint32_t row_word(uint64_t seed, uint32_t row) noexcept nogil:
    return scramble(scramble(row + <uint32_t>seed) ^ <uint32_t>(seed >> 32))


cdef inline double to_uniform(uint32_t word) noexcept nogil:
    return (<double><int32_t>(word >> 1) + 0.5) * (1.0 / 2147483648.0)


cdef void tile_uniform(
    uint64_t seed, int64_t first, intp count, double* out
) noexcept nogil:
    cdef int32_t i
    cdef uint32_t row = <uint32_t>first
    for i in range(<int32_t>count):
        out[i] = to_uniform(row_word(seed, row + <uint32_t>i))


def row_uniform(uint64_t seed, index):
    index = vector(index, len(index), np.int64)
    result = np.empty(len(index))
    cdef const int64_t* row = <const int64_t*>address(index)
    cdef double* out = doubles(result)
    cdef intp i, count = len(index)
    with nogil:
        for i in range(count):
            out[i] = to_uniform(row_word(seed, <uint32_t>row[i]))
    return result


def heavy_tailed_columns(uint64_t seed, int64_t first, intp count, size, double limit):
    buckets, values = np.empty(count, np.int32), np.empty(count)
    cdef int32_t* bucket = <int32_t*>address(buckets)
    cdef double* value = doubles(values)
    cdef double draw, n_buckets = size
    cdef uint32_t word, row = <uint32_t>first
    cdef intp i
    with nogil:
        for i in range(count):
            word = row_word(seed, row + <uint32_t>i)
            bucket[i] = <int32_t>(to_uniform(word) * n_buckets)
            draw = 2 * to_uniform(scramble(word)) - 1
            draw = 1 / draw - draw
            draw = draw if draw < limit else limit
            value[i] = draw if draw > -limit else -limit
    return buckets, values


def buckets_and_signs(words, uint64_t size):
    words = vector(words, len(words), np.uint64)
    buckets, signs = np.empty(len(words), np.int32), np.empty(len(words))
    cdef const uint64_t* word = <const uint64_t*>address(words)
    cdef int32_t* bucket = <int32_t*>address(buckets)
    cdef double* sign = doubles(signs)
    cdef intp i, count = len(words)
    with nogil:
        for i in range(count):
            bucket[i] = <int32_t>(((word[i] >> 32) * size) >> 32)
            sign[i] = 1 - 2 * <int32_t>(word[i] & 1)
    return buckets, signs


cdef inline uint64_t entry_hash(double value, intp column) noexcept nogil:
    cdef uint64_t bits
    value += 0.0  # makes -0 into 0, whose hash is 0
    memcpy(&bits, &value, sizeof(double))
    bits = (bits ^ (bits >> 31)) * (<uint64_t>(2 * column + 1) * 0x9E3779B97F4A7C15ULL)
    return bits ^ (bits >> 29)


def row_hashes(parts):
    cdef Tiles tiles = Tiles(parts)
    result = np.zeros(tiles.n_rows, np.uint64)
    cdef uint64_t* out = <uint64_t*>address(result)
    cdef Part* part
    cdef intp i, j, k, e, count, start = 0
    with nogil:
        while start < tiles.n_rows:
            count = tiles.load(start)
            for k in range(tiles.n_parts):
                part = &tiles.parts[k]
                if part.layout == COLUMN_MAJOR:
                    for j in range(part.width):
                        for i in range(count):
                            out[i] += entry_hash(part.columns[j][i], part.first + j)
                elif part.layout == ROW_MAJOR:
                    for i in range(count):
                        for j in range(part.width):
                            out[i] += entry_hash(
                                part.rows[i * part.step + j], part.first + j
                            )
                else:
                    for i in range(count):
                        for e in range(part.bounds[i], part.bounds[i + 1]):
                            out[i] += entry_hash(
                                value_at(part.runs.data, part.runs.kind == F4, e),
                                part.first + index_at(part.indices, part.is_wide, e),
                            )
            start += count
            out += count
    return result
