# The phases of an interior-point iteration, on shards of rows that threads share.
# A phase is too short for a sleeping thread to be woken, so helpers wait for it awake.

cdef extern from "atomics.h" nogil:
    enum: HAS_ATOMICS
    int shared_load(int*)
    int shared_swap(int*, int)
    void give_way()

cdef enum Phase:
    LINEARISE, AIM, RECENTRE, COMPLETE, ADVANCE

cdef struct Shard:
    void* tiles
    intp start, count  # with the padding, in the last one
    double* sums
    Outlook seen
    Progress made
    int is_open, is_done
    char apart[CACHE_LINE]


@cython.final
cdef class Rowwise:
    cdef double[:, ::1] state
    cdef list tiles
    cdef object sums, moves
    cdef Shard* shards
    cdef double* move
    cdef intp n, n_shards, width
    cdef int session
    cdef double p
    # The current phase and its arguments.
    cdef Phase phase
    cdef double first, second, least, most
    cdef const double* change

    def __cinit__(self, matrices, double[:, ::1] state, double p):
        self.state, self.n, self.p = state, state_length(state, p), p
        self.tiles = [Tiles([matrix]) for matrix in matrices]
        self.n_shards, self.width = len(matrices), matrices[0].shape[1]
        self.sums, self.moves = np.zeros((self.n_shards, self.width + 8)), np.empty(self.n)
        self.shards = <Shard*>allocate(self.n_shards, sizeof(Shard))
        self.move = doubles(self.moves)
        cdef Tiles tiles
        cdef intp k, start = 0
        for k, tiles in enumerate(self.tiles):
            if start % 4 or tiles.width != self.width or not 0 < tiles.n_rows <= self.n - start:
                raise ValueError("The shards do not match the interior-point state.")
            self.shards[k].tiles, self.shards[k].sums = <void*>tiles, doubles(self.sums[k])
            self.shards[k].start, self.shards[k].count = start, tiles.n_rows
            start += tiles.n_rows
        self.shards[self.n_shards - 1].count += self.n - start

    def __dealloc__(self):
        free(self.shards)

    cdef void work(self, Shard* shard, Tiles tiles) noexcept nogil:
        cdef double* base = &self.state[0, shard.start]
        cdef double* move = self.move + shard.start
        cdef intp count = shard.count, n = self.n
        if self.phase == LINEARISE:
            linearise_rows(base, count, n, self.p)
        elif self.phase == AIM or self.phase == RECENTRE:
            if self.phase == AIM:
                aim_rows(base, count, n, self.p, self.first, self.second)
            else:
                recentre_rows(base, count, n, self.first, self.second, self.least, self.most)
            fill(shard.sums, self.width, 0.0)
            accumulate_all(tiles, base + RIGHT_SIDE * n, shard.sums)
        elif self.phase == COMPLETE:
            multiply_all(tiles, self.change, move)
            fill(move + tiles.n_rows, count - tiles.n_rows, move[tiles.n_rows - 1])
            shard.seen = complete_rows(base, count, n, self.p, move)
        else:
            shard.made = advance_rows(base, count, n, self.first, self.second)

    cdef void take_open_shards(self, bint is_backwards) noexcept nogil:
        """Two threads start from opposite ends, and so keep their rows in their caches."""
        cdef Shard* shard
        cdef intp k
        for k in range(self.n_shards):
            shard = &self.shards[self.n_shards - 1 - k if is_backwards else k]
            if shared_load(&shard.is_open) and shared_swap(&shard.is_open, 0):
                self.work(shard, <Tiles>shard.tiles)
                shared_swap(&shard.is_done, 1)

    cdef void run(self, Phase phase, double first, double second) noexcept:
        cdef intp k
        self.phase, self.first, self.second = phase, first, second
        with nogil:
            for k in range(self.n_shards):
                shared_swap(&self.shards[k].is_done, 0)
                shared_swap(&self.shards[k].is_open, 1)
            self.take_open_shards(False)
            for k in range(self.n_shards):
                while not shared_load(&self.shards[k].is_done):
                    give_way()

    def assist(self, int session):
        with nogil:
            while HAS_ATOMICS and shared_load(&self.session) == session:
                self.take_open_shards(True)
                give_way()

    def next_session(self):
        shared_swap(&self.session, self.session + 1)
        return self.session

    def linearise(self):
        self.run(LINEARISE, 0, 0)

    def aim(self, double cross, double mu):
        self.run(AIM, cross, mu)
        return self.sums[:, : self.width].sum(axis=0)

    def recentre(self, double primal, double dual, double least, double most):
        self.least, self.most = least, most
        self.run(RECENTRE, primal, dual)
        return self.sums[:, : self.width].sum(axis=0)

    def complete_step(self, change):
        change = vector(change, self.width)
        self.change = doubles(change)
        self.run(COMPLETE, 0, 0)
        cdef Outlook more, seen = self.shards[0].seen
        cdef intp k
        for k in range(1, self.n_shards):
            more = self.shards[k].seen
            seen.least_growth = min(seen.least_growth, more.least_growth)
            seen.most_shrinkage = max(seen.most_shrinkage, more.most_shrinkage)
            seen.grown += more.grown
            seen.shrunk += more.shrunk
            seen.crossed += more.crossed
        return seen.least_growth, seen.most_shrinkage, seen.grown, seen.shrunk, seen.crossed

    def advance(self, double primal, double dual):
        cdef double gap = 0, undecided = 0
        cdef intp k
        self.run(ADVANCE, primal, dual)
        for k in range(self.n_shards):
            gap += self.shards[k].made.gap
            undecided += self.shards[k].made.undecided
        return gap, undecided
