/* For AArch64 and 32-bit ARMv7 alike. A vector is two registers: small cores issue in order, and
 * would idle through each instruction's latency without a second chain to work on. */
#include "../backend.h"

#ifdef HAVE_NEON
#if defined(__arm__) && !defined(__ARM_NEON)
#pragma GCC target("fpu=neon")
#endif
#include <arm_neon.h>

#include "../loops.h"
#include "neon_lane.h"

typedef struct {
    Lane first, second;
} Vector;
enum { VECTOR_BYTES = 32 };

INLINE Vector load(const uint8_t *from) { return (Vector){load_lane(from), load_lane(from + LANE_BYTES)}; }
INLINE Vector load_lanes(const uint8_t *const from[2], int at) { return (Vector){load_lane(from[0] + at), load_lane(from[1] + at)}; }

INLINE void store(uint8_t *to, Vector v)
{
    store_lane(to, v.first);
    store_lane(to + LANE_BYTES, v.second);
}

INLINE void store_lanes(uint8_t *const to[2], int at, Vector v)
{
    store_lane(to[0] + at, v.first);
    store_lane(to[1] + at, v.second);
}

INLINE Vector splat(int16_t value) { return (Vector){vdupq_n_s16(value), vdupq_n_s16(value)}; }
INLINE Vector widen_low(Vector v) { return (Vector){low_words(v.first), low_words(v.second)}; }
INLINE Vector widen_high(Vector v) { return (Vector){high_words(v.first), high_words(v.second)}; }
INLINE Vector pack(Vector a, Vector b) { return (Vector){narrow(a.first, a.second), narrow(b.first, b.second)}; }
INLINE Vector pack_lanes(Vector a, Vector b) { return (Vector){narrow(a.first, b.first), narrow(a.second, b.second)}; }
INLINE Vector pack_levels(Vector a, Vector b) { return (Vector){levels(a.first, a.second), levels(b.first, b.second)}; }
INLINE Vector shuffle(Vector v, Vector order) { return (Vector){look_up(v.first, order.first), look_up(v.second, order.second)}; }
INLINE Vector either(Vector a, Vector b) { return (Vector){a.first | b.first, a.second | b.second}; }
INLINE Vector subtract(Vector a, Vector b) { return (Vector){wrapping_sub(a.first, b.first), wrapping_sub(a.second, b.second)}; }

INLINE Vector clamp(Vector v, Vector low, Vector high)
{
    return (Vector){vminq_s16(vmaxq_s16(v.first, low.first), high.first),
                    vminq_s16(vmaxq_s16(v.second, low.second), high.second)};
}

INLINE Vector lerp(Vector start, Vector drop, Vector weight)
{
    return (Vector){wrapping_add(start.first, vqrdmulhq_s16(drop.first, weight.first)),
                    wrapping_add(start.second, vqrdmulhq_s16(drop.second, weight.second))};
}

INLINE Vector lerp_pairs(Vector near_far, Vector weights)
{
    const uint8x16x2_t parted = vuzpq_u8(as_bytes(near_far.first), as_bytes(near_far.second));
    const uint8x16_t near = parted.val[0], far = parted.val[1];
    return (Vector){lerp_bytes(vget_low_u8(near), vget_low_u8(far), weights.first),
                    lerp_bytes(vget_high_u8(near), vget_high_u8(far), weights.second)};
}

INLINE void transpose(Vector v[8])
{
    Lane first[8], second[8];
    for (int i = 0; i < 8; i++) first[i] = v[i].first, second[i] = v[i].second;
    transpose_lanes(first);
    transpose_lanes(second);
    for (int i = 0; i < 8; i++) v[i] = (Vector){first[i], second[i]};
}

typedef struct {
    LaneSums first, second;
} Sums;

INLINE Sums start_sums(int32_t bias) { return (Sums){start_lane_sums(bias), start_lane_sums(bias)}; }

INLINE void add_pair(Sums *sums, Vector a, Vector b, const int16_t weights[2])
{
    const int16x4_t pair = vcreate_s16((uint32_t)*(const loose_i32 *)weights);
    add_lane_pair(&sums->first, a.first, b.first, pair);
    add_lane_pair(&sums->second, a.second, b.second, pair);
}

INLINE Vector finish(const Sums *sums, int shift)
{
    return (Vector){finish_lane(sums->first, shift), finish_lane(sums->second, shift)};
}

typedef struct {
    Sums low, high;
} ByteSums;

INLINE ByteSums start_byte_sums(int32_t bias) { return (ByteSums){start_sums(bias), start_sums(bias)}; }

INLINE void add_byte_pair(ByteSums *sums, Vector a, Vector b, const int16_t weights[2])
{
    add_pair(&sums->low, widen_low(a), widen_low(b), weights);
    add_pair(&sums->high, widen_high(a), widen_high(b), weights);
}

INLINE void finish_bytes(const ByteSums *sums, int shift, Vector *left, Vector *right)
{
    const Vector low = finish(&sums->low, shift), high = finish(&sums->high, shift);
    *left = (Vector){low.first, high.first};
    *right = (Vector){low.second, high.second};
}

#include "kernels.h"

Backend neon_backend(void) { return vector_backend("neon"); }
#endif
