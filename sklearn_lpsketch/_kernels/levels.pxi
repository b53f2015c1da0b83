# The search for columns that share no row.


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
