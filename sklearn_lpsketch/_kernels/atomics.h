/* What threads need to share short jobs without going to sleep between them. */
#if defined(__GNUC__) && !defined(_WIN32)

#include <sched.h>
#define HAS_ATOMICS 1
#define shared_load(at) __atomic_load_n((at), __ATOMIC_ACQUIRE)
#define shared_swap(at, value) __atomic_exchange_n((at), (value), __ATOMIC_ACQ_REL)
#define give_way() sched_yield()

#else /* The calling thread then works alone. */

#define HAS_ATOMICS 0
#define shared_load(at) (*(at))
#define give_way() ((void)0)
static inline int shared_swap(int *at, int value) {
    int before = *at;
    *at = value;
    return before;
}

#endif
