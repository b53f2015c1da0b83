/* A vector of LANES doubles that takes the usual arithmetic operators.
 *
 * The kernels are compiled with contraction off, so a product and a sum are fused
 * only where vfma says so. Compensated sums rely on that.
 */
#include <math.h>
#include <string.h>

#if defined(__GNUC__) && defined(__AVX2__) && defined(__FMA__)

#include <immintrin.h>
#define LANES 4
typedef __m256d vec;
#define vfma _mm256_fmadd_pd
#define vmin _mm256_min_pd
#define vmax _mm256_max_pd
#define vfill _mm256_set1_pd

#elif defined(__GNUC__)

#define LANES 2
typedef double vec __attribute__((vector_size(16)));
static inline vec vfma(vec a, vec b, vec c) { return a * b + c; }
static inline vec vfill(double a) { return (vec){a, a}; }
static inline vec vmin(vec a, vec b) {
    return (vec){a[0] < b[0] ? a[0] : b[0], a[1] < b[1] ? a[1] : b[1]};
}
static inline vec vmax(vec a, vec b) {
    return (vec){a[0] > b[0] ? a[0] : b[0], a[1] > b[1] ? a[1] : b[1]};
}

#else

#define LANES 1
typedef double vec;
static inline vec vfma(vec a, vec b, vec c) { return a * b + c; }
static inline vec vfill(double a) { return a; }
static inline vec vmin(vec a, vec b) { return a < b ? a : b; }
static inline vec vmax(vec a, vec b) { return a > b ? a : b; }

#endif

#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch((address), 0, 2)
#define lane(v, k) ((v)[k])
#else
#define prefetch(address) ((void)0)
#define lane(v, k) (v)
#endif

static inline vec vload(const double *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* Load LANES floats as doubles. */
static inline vec vwiden(const float *from) {
#if LANES == 4
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#elif LANES == 2
    return (vec){from[0], from[1]};
#else
    return *from;
#endif
}

static inline void vstore(double *to, vec v) { memcpy(to, &v, sizeof v); }

/* Return v with all but its first `count` lanes set to zero, even if they hold NaN. */
static inline vec vfirst(vec v, long count) {
#if LANES == 4
    return _mm256_and_pd(
        v, _mm256_castsi256_pd(_mm256_cmpgt_epi64(_mm256_set1_epi64x(count),
                                                  _mm256_setr_epi64x(0, 1, 2, 3))));
#elif LANES == 2
    return (vec){count > 0 ? v[0] : 0, count > 1 ? v[1] : 0};
#else
    return count > 0 ? v : 0;
#endif
}

static inline double vsum(vec v) {
#if LANES == 4
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return pair[0] + pair[1];
#elif LANES == 2
    return v[0] + v[1];
#else
    return v;
#endif
}

static inline int processor_has_avx2(void) {
#if defined(__GNUC__) && defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}
