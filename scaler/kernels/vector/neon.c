/* For AArch64 and 32-bit ARMv7 alike. */
#include "../backend.h"

#ifdef HAVE_NEON
#if defined(__arm__) && !defined(__ARM_NEON)
#pragma GCC target("fpu=neon")
#endif
#include <arm_neon.h>

#include "../loops.h"

typedef int16x8_t Vector;
enum { VECTOR_BYTES = 16 };

INLINE uint8x16_t as_bytes(Vector v) { return vreinterpretq_u8_s16(v); }
INLINE Vector from_bytes(uint8x16_t v) { return vreinterpretq_s16_u8(v); }

INLINE Vector load(const uint8_t *from) { return from_bytes(vld1q_u8(from)); }
INLINE void store(uint8_t *to, Vector v) { vst1q_u8(to, as_bytes(v)); }
INLINE Vector load_lanes(const uint8_t *const from[1], int at) { return load(from[0] + at); }
INLINE void store_lanes(uint8_t *const to[1], int at, Vector v) { store(to[0] + at, v); }
INLINE Vector splat(int16_t value) { return vdupq_n_s16(value); }

INLINE Vector widen_low(Vector v) { return vreinterpretq_s16_u16(vmovl_u8(vget_low_u8(as_bytes(v)))); }
INLINE Vector widen_high(Vector v) { return vreinterpretq_s16_u16(vmovl_u8(vget_high_u8(as_bytes(v)))); }
INLINE Vector pack(Vector a, Vector b) { return from_bytes(vcombine_u8(vqmovun_s16(a), vqmovun_s16(b))); }
INLINE Vector pack_lanes(Vector a, Vector b) { return pack(a, b); }

INLINE Vector either(Vector a, Vector b) { return vorrq_s16(a, b); }
INLINE Vector subtract(Vector a, Vector b) { return vsubq_s16(a, b); }
INLINE Vector clamp(Vector v, Vector low, Vector high) { return vminq_s16(vmaxq_s16(v, low), high); }

INLINE Vector shuffle(Vector v, Vector order)
{
#ifdef __aarch64__
    return from_bytes(vqtbl1q_u8(as_bytes(v), as_bytes(order)));
#else
    const uint8x8x2_t table = {{vget_low_u8(as_bytes(v)), vget_high_u8(as_bytes(v))}};
    return from_bytes(vcombine_u8(vtbl2_u8(table, vget_low_u8(as_bytes(order))), vtbl2_u8(table, vget_high_u8(as_bytes(order)))));
#endif
}

INLINE Vector lerp(Vector start, Vector drop, Vector weight) { return vaddq_s16(start, vqrdmulhq_s16(drop, weight)); }
INLINE Vector to_level(Vector value) { return vrshrq_n_s16(value, 7); }

INLINE Vector lerp_pairs(Vector near_far, Vector weights)
{
    const Vector near = vandq_s16(near_far, splat(0xff));
    const Vector far = vreinterpretq_s16_u16(vshrq_n_u16(vreinterpretq_u16_s16(near_far), 8));
    return vmlaq_n_s16(vqrdmulhq_s16(vshlq_n_s16(vsubq_s16(near, far), 6), weights), near, 128);
}

/* Three rounds of zipping row i with row i + 4 transpose eight rows. */
INLINE void transpose(Vector v[8])
{
    for (int round = 0; round < 3; round++) {
        int16x8x2_t zipped[4];
        for (int i = 0; i < 4; i++) zipped[i] = vzipq_s16(v[i], v[i + 4]);
        for (int i = 0; i < 8; i++) v[i] = zipped[i / 2].val[i % 2];
    }
}

typedef struct {
    int32x4_t low, high;
} Sums;

INLINE Sums start_sums(int32_t bias) { return (Sums){vdupq_n_s32(bias), vdupq_n_s32(bias)}; }

INLINE void add_pair(Sums *sums, Vector a, Vector b, const int16_t weights[2])
{
    const int16x4_t pair = vreinterpret_s16_s32(vdup_n_s32(*(const loose_i32 *)weights));
    sums->low = vmlal_lane_s16(vmlal_lane_s16(sums->low, vget_low_s16(a), pair, 0), vget_low_s16(b), pair, 1);
    sums->high = vmlal_lane_s16(vmlal_lane_s16(sums->high, vget_high_s16(a), pair, 0), vget_high_s16(b), pair, 1);
}

INLINE Vector finish(const Sums *sums, int shift)
{
    const int32x4_t right = vdupq_n_s32(-shift);
    return vcombine_s16(vqmovn_s32(vshlq_s32(sums->low, right)), vqmovn_s32(vshlq_s32(sums->high, right)));
}

typedef struct {
    Sums left, right;
} ByteSums;

INLINE ByteSums start_byte_sums(int32_t bias) { return (ByteSums){start_sums(bias), start_sums(bias)}; }

INLINE void add_byte_pair(ByteSums *sums, Vector a, Vector b, const int16_t weights[2])
{
    add_pair(&sums->left, widen_low(a), widen_low(b), weights);
    add_pair(&sums->right, widen_high(a), widen_high(b), weights);
}

INLINE void finish_bytes(const ByteSums *sums, int shift, Vector *left, Vector *right)
{
    *left = finish(&sums->left, shift);
    *right = finish(&sums->right, shift);
}

#include "kernels.h"

Backend neon_backend(void) { return vector_backend("neon"); }
#endif
