/* For AArch64 and 32-bit ARMv7 alike. A vector is two registers: small cores issue in order, and
 * would idle through each instruction's latency without a second chain to work on. */
#include "../backend.h"

#ifdef HAVE_NEON
#if defined(__arm__) && !defined(__ARM_NEON)
#pragma GCC target("fpu=neon")
#endif
#include <arm_neon.h>

#include "../loops/kernels.h"
#include "neon_lane.h"

typedef struct {
    Lane first, second;
} Vector;
enum { VECTOR_BYTES = 32 };

INLINE Vector load(const uint8_t *from)
{
    return (Vector){load_lane(from), load_lane(from + LANE_BYTES)};
}
INLINE Vector load_lanes(const uint8_t *const from[2], ptrdiff_t at)
{
    return (Vector){load_lane(from[0] + at), load_lane(from[1] + at)};
}

INLINE void store(uint8_t *to, Vector v)
{
    store_lane(to, v.first);
    store_lane(to + LANE_BYTES, v.second);
}

INLINE void store_lanes(uint8_t *const to[2], ptrdiff_t at, Vector v)
{
    store_lane(to[0] + at, v.first);
    store_lane(to[1] + at, v.second);
}

INLINE void store_pixels(uint8_t *to, const Vector words[4], int channels)
{
    uint8x16_t bytes[4];
    for (int c = 0; c < channels; c++) bytes[c] = as_bytes(narrow(words[c].first, words[c].second));
    if (channels == 3)
        vst3q_u8(to, ((uint8x16x3_t){{bytes[0], bytes[1], bytes[2]}}));
    else
        vst4q_u8(to, ((uint8x16x4_t){{bytes[0], bytes[1], bytes[2], bytes[3]}}));
}

INLINE void load_triples(const uint8_t *from, Vector *a, Vector *b)
{
    const Lane last = load_lane(from + 32);
    *a = (Vector){load_lane(from), load_lane(from + 12)};
    *b = (Vector){load_lane(from + 24), vextq_s16(last, last, 2)};
}

INLINE void store_triples(uint8_t *to, Vector a, Vector b)
{
    store_lane(to, a.first);
    store_lane(to + 12, a.second);
    store_lane(to + 24, b.first);
    store_lane(to + 32, vextq_s16(vextq_s16(b.first, b.first, 6), b.second, 6));
}

INLINE void store_part(uint8_t *to, Vector v, size_t bytes) { memcpy(to, &v, bytes); }
INLINE Vector splat(int16_t value) { return (Vector){vdupq_n_s16(value), vdupq_n_s16(value)}; }
INLINE Vector widen_low(Vector v) { return (Vector){low_words(v.first), low_words(v.second)}; }
INLINE Vector widen_high(Vector v) { return (Vector){high_words(v.first), high_words(v.second)}; }
INLINE Vector pack(Vector a, Vector b)
{
    return (Vector){narrow(a.first, a.second), narrow(b.first, b.second)};
}
INLINE Vector pack_lanes(Vector a, Vector b)
{
    return (Vector){narrow(a.first, b.first), narrow(a.second, b.second)};
}
INLINE Vector ready_to_round(Vector words) { return words; }
INLINE Vector pack_levels(Vector a, Vector b)
{
    return (Vector){levels(a.first, a.second), levels(b.first, b.second)};
}
INLINE Vector pack_lane_levels(Vector a, Vector b)
{
    return (Vector){levels(a.first, b.first), levels(a.second, b.second)};
}
INLINE Vector round_and_pack(Vector a, Vector b) { return pack_levels(a, b); }
INLINE Vector shuffle(Vector v, Vector order)
{
    return (Vector){look_up(v.first, order.first), look_up(v.second, order.second)};
}
INLINE Vector either(Vector a, Vector b)
{
    return (Vector){a.first | b.first, a.second | b.second};
}
INLINE Vector add(Vector a, Vector b)
{
    return (Vector){wrapping_add(a.first, b.first), wrapping_add(a.second, b.second)};
}
INLINE Vector add_saturated(Vector a, Vector b)
{
    return (Vector){vqaddq_s16(a.first, b.first), vqaddq_s16(a.second, b.second)};
}
INLINE Vector subtract(Vector a, Vector b)
{
    return (Vector){wrapping_sub(a.first, b.first), wrapping_sub(a.second, b.second)};
}

INLINE Vector clamp(Vector v, Vector low, Vector high)
{
    return (Vector){vminq_s16(vmaxq_s16(v.first, low.first), high.first),
                    vminq_s16(vmaxq_s16(v.second, low.second), high.second)};
}

INLINE Vector multiply_rounded(Vector a, Vector b)
{
    return (Vector){vqrdmulhq_s16(a.first, b.first), vqrdmulhq_s16(a.second, b.second)};
}

INLINE Vector lerp(Vector start, Vector drop, Vector weight)
{
    return add(start, multiply_rounded(drop, weight));
}

INLINE Vector lerp_pairs(Vector near_far, Vector weights, bool will_round)
{
    (void)will_round;
    const uint8x16x2_t parted = vuzpq_u8(as_bytes(near_far.first), as_bytes(near_far.second));
    const uint8x16_t near = parted.val[0], far = parted.val[1];
    return (Vector){lerp_bytes(vget_low_u8(near), vget_low_u8(far), weights.first),
                    lerp_bytes(vget_high_u8(near), vget_high_u8(far), weights.second)};
}

INLINE Vector weigh_byte_pairs(Vector bytes, Vector weights)
{
    const uint8x16x2_t x = vuzpq_u8(as_bytes(bytes.first), as_bytes(bytes.second));
    const uint8x16x2_t w = vuzpq_u8(as_bytes(weights.first), as_bytes(weights.second));
    const uint16x8_t low = vmull_u8(vget_low_u8(x.val[0]), vget_low_u8(w.val[0]));
    const uint16x8_t high = vmull_u8(vget_high_u8(x.val[0]), vget_high_u8(w.val[0]));
    return (Vector){from_unsigned(vmlal_u8(low, vget_low_u8(x.val[1]), vget_low_u8(w.val[1]))),
                    from_unsigned(vmlal_u8(high, vget_high_u8(x.val[1]), vget_high_u8(w.val[1])))};
}

INLINE Vector shift_right(Vector v, int bits)
{
    return (Vector){shift_lane(v.first, bits), shift_lane(v.second, bits)};
}
INLINE Vector shift_left(Vector v, int bits) { return shift_right(v, -bits); }
INLINE Vector both(Vector a, Vector b) { return (Vector){a.first & b.first, a.second & b.second}; }

INLINE void zip_pieces(Vector a, Vector b, int bytes, Vector *low, Vector *high)
{
    zip_lane(a.first, b.first, bytes, &low->first, &high->first);
    zip_lane(a.second, b.second, bytes, &low->second, &high->second);
}

/* Not NEON's own type. ARMv7's NEON flushes denormals, so there GCC gives these to the scalar unit.
 */
typedef float Floats __attribute__((vector_size(LANE_BYTES)));

INLINE Vector splat_float(const float *value)
{
    const Lane lane = vreinterpretq_s16_s32(vdupq_n_s32(*(const loose_i32 *)value));
    return (Vector){lane, lane};
}

INLINE Vector add_floats(Vector a, Vector b)
{
    return (Vector){(Lane)((Floats)a.first + (Floats)b.first),
                    (Lane)((Floats)a.second + (Floats)b.second)};
}
INLINE Vector multiply_floats(Vector a, Vector b)
{
    return (Vector){(Lane)((Floats)a.first * (Floats)b.first),
                    (Lane)((Floats)a.second * (Floats)b.second)};
}
INLINE Vector are_unequal(Vector a, Vector b)
{
    return (Vector){(Lane)((Floats)a.first != (Floats)b.first),
                    (Lane)((Floats)a.second != (Floats)b.second)};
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
    Vector a, b;
} Pair;

INLINE Pair pair_words(Vector a, Vector b) { return (Pair){a, b}; }

INLINE void pair_bytes(Vector a, Vector b, Pair *first, Pair *second)
{
    *first = (Pair){{low_words(a.first), high_words(a.first)},
                    {low_words(b.first), high_words(b.first)}};
    *second = (Pair){{low_words(a.second), high_words(a.second)},
                     {low_words(b.second), high_words(b.second)}};
}

INLINE void reorder_bytes(Vector *first, Vector *second) { (void)first, (void)second; }

INLINE void unzip_words(Vector *a, Vector *b)
{
    const int16x8x2_t first = vuzpq_s16(a->first, b->first),
                      second = vuzpq_s16(a->second, b->second);
    *a = (Vector){first.val[0], second.val[0]};
    *b = (Vector){first.val[1], second.val[1]};
}

INLINE Pair load_neighbors(const uint8_t *from, int channels)
{
    Pair pair;
    load_parted(&pair.a.first, &pair.b.first, from, channels);
    load_parted(&pair.a.second, &pair.b.second, from + VECTOR_BYTES, channels);
    return pair;
}

INLINE Pair pair_neighbors(Vector a, Vector b)
{
    const int16x8x2_t first = vuzpq_s16(a.first, a.second), second = vuzpq_s16(b.first, b.second);
    return (Pair){{first.val[0], second.val[0]}, {first.val[1], second.val[1]}};
}

INLINE Vector neighbors_in_order(Vector words) { return words; }

INLINE void add_bytes(Vector a, Vector b, Vector *low, Vector *high)
{
    *low = (Vector){add_low_bytes(a.first, b.first), add_low_bytes(a.second, b.second)};
    *high = (Vector){add_high_bytes(a.first, b.first), add_high_bytes(a.second, b.second)};
}

INLINE Vector mean_bytes(Vector a, Vector b)
{
    return (Vector){from_bytes(vrhaddq_u8(as_bytes(a.first), as_bytes(b.first))),
                    from_bytes(vrhaddq_u8(as_bytes(a.second), as_bytes(b.second)))};
}

INLINE void weigh_bytes(Vector a, Vector b, Vector weights, Vector *low, Vector *high)
{
    weigh_lanes(a.first, b.first, weights.first, &low->first, &high->first);
    weigh_lanes(a.second, b.second, weights.second, &low->second, &high->second);
}

INLINE void zip_lanes(Vector a, Vector b, Vector *left, Vector *right)
{
    *left = (Vector){a.first, b.first};
    *right = (Vector){a.second, b.second};
}

INLINE void unzip_lanes(Vector a, Vector b, Vector *even, Vector *odd)
{
    zip_lanes(a, b, even, odd);
}

typedef int16x4_t WeightPair;

INLINE WeightPair load_weights(const int16_t weights[2])
{
    return vcreate_s16((uint32_t) * (const loose_i32 *)weights);
}

typedef struct {
    LaneSums first, second;
} Sums;

INLINE Sums start_sums(int32_t bias)
{
    return (Sums){start_lane_sums(bias), start_lane_sums(bias)};
}

INLINE void add_pair(Sums *sums, Pair pair, WeightPair weights)
{
    add_lane_pair(&sums->first, pair.a.first, pair.b.first, weights);
    add_lane_pair(&sums->second, pair.a.second, pair.b.second, weights);
}

INLINE Vector finish(Sums sums, int shift)
{
    return (Vector){finish_lane(sums.first, shift), finish_lane(sums.second, shift)};
}

INLINE Vector splat32(int32_t value)
{
    return (Vector){from_dwords(vdupq_n_s32(value)), from_dwords(vdupq_n_s32(value))};
}
INLINE Vector shift32(Vector v, int bits)
{
    return (Vector){shift_dwords(v.first, bits), shift_dwords(v.second, bits)};
}
INLINE Vector shift32_left(Vector v, int bits) { return shift32(v, -bits); }
INLINE Vector add32(Vector a, Vector b)
{
    return (Vector){(Lane)((uint32x4_t)a.first + (uint32x4_t)b.first),
                    (Lane)((uint32x4_t)a.second + (uint32x4_t)b.second)};
}
INLINE Vector subtract32(Vector a, Vector b)
{
    return (Vector){(Lane)((uint32x4_t)a.first - (uint32x4_t)b.first),
                    (Lane)((uint32x4_t)a.second - (uint32x4_t)b.second)};
}
INLINE Vector multiply_high(Vector even_values, int32_t weight)
{
    const Vector halves = shift32(even_values, 1); /* since the instruction doubles */
    return (Vector){from_dwords(vqdmulhq_n_s32(as_dwords(halves.first), weight)),
                    from_dwords(vqdmulhq_n_s32(as_dwords(halves.second), weight))};
}
INLINE Vector pack32(Vector a, Vector b)
{
    return (Vector){narrow_dwords(a.first, b.first, true), narrow_dwords(a.second, b.second, true)};
}
INLINE Vector pack32_unsigned(Vector a, Vector b)
{
    return (Vector){narrow_dwords(a.first, b.first, false),
                    narrow_dwords(a.second, b.second, false)};
}
INLINE Vector clamp32(Vector v, Vector low, Vector high)
{
    return (Vector){clamp_dwords(v.first, low.first, high.first),
                    clamp_dwords(v.second, low.second, high.second)};
}
INLINE Vector load_widened(const uint8_t *from)
{
    return (Vector){low_words(load_lane(from)), high_words(load_lane(from))};
}

typedef struct {
    int64x2_t quarters[4];
} WideSums;

INLINE WideSums start_wide(int64_t bias)
{
    const int64x2_t each = vdupq_n_s64(bias);
    return (WideSums){{each, each, each, each}};
}

INLINE void add_wide(WideSums *sums, Vector samples, Vector weight)
{
    const int32x2_t by = vget_low_s32(as_dwords(weight.first));
    for (int l = 0; l < 2; l++) {
        const int32x4_t lane = as_dwords(l ? samples.second : samples.first);
        sums->quarters[2 * l] = vmlal_s32(sums->quarters[2 * l], vget_low_s32(lane), by);
        sums->quarters[2 * l + 1] = vmlal_s32(sums->quarters[2 * l + 1], vget_high_s32(lane), by);
    }
}

INLINE Vector finish_wide(WideSums sums, int shift, bool is_long_shift)
{
    (void)is_long_shift;
    int32x2_t halves[4];
    for (int i = 0; i < 4; i++)
        halves[i] = vmovn_s64(vshlq_s64(sums.quarters[i], vdupq_n_s64(-shift)));
    return (Vector){from_dwords(vcombine_s32(halves[0], halves[1])),
                    from_dwords(vcombine_s32(halves[2], halves[3]))};
}

#include "kernels.h"

Backend neon_backend(void) { return vector_backend("neon"); }
#endif
