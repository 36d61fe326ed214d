/* Needs the byte and word instructions (BW) and no later extension, so it runs from Skylake on. */
#include "../backend.h"

#ifdef HAVE_X86
#include <string.h>

#ifdef EMULATED_AVX512 /* a header that builds these instructions from others, for the tests */
#include EMULATED_AVX512
#else
#include <immintrin.h>
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512bw,avx512vl"))), \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512bw,avx512vl")
#endif
#endif

#include "../loops/kernels.h"

typedef __m512i Vector;
enum { VECTOR_BYTES = 64 };

INLINE Vector load(const uint8_t *from) { return _mm512_loadu_si512((const void *)from); }
INLINE void store(uint8_t *to, Vector v) { _mm512_storeu_si512((void *)to, v); }
INLINE void store_part(uint8_t *to, Vector v, size_t bytes)
{
    _mm512_mask_storeu_epi8(to, ~0ull >> (64 - bytes), v);
}
INLINE Vector splat(int16_t value) { return _mm512_set1_epi16(value); }
INLINE Vector splat32(int32_t value) { return _mm512_set1_epi32(value); }
INLINE Vector each_lane(__m128i lane) { return _mm512_broadcast_i32x4(lane); }
INLINE Vector shift_left(Vector v, int bits) { return _mm512_slli_epi16(v, (uint8_t)bits); }
INLINE Vector shift_right(Vector v, int bits) { return _mm512_srli_epi16(v, (uint8_t)bits); }
INLINE Vector mean(Vector a, Vector b) { return _mm512_avg_epu16(a, b); }
INLINE Vector mean_bytes(Vector a, Vector b) { return _mm512_avg_epu8(a, b); }
INLINE Vector clamp(Vector v, Vector low, Vector high)
{
    return _mm512_min_epi16(_mm512_max_epi16(v, low), high);
}
INLINE Vector add(Vector a, Vector b) { return _mm512_add_epi16(a, b); }
INLINE Vector add_saturated(Vector a, Vector b) { return _mm512_adds_epi16(a, b); }
INLINE Vector subtract(Vector a, Vector b) { return _mm512_sub_epi16(a, b); }
INLINE Vector either(Vector a, Vector b) { return _mm512_or_si512(a, b); }
INLINE Vector multiply_rounded(Vector a, Vector b) { return _mm512_mulhrs_epi16(a, b); }
INLINE Vector dot_bytes(Vector a, Vector b) { return _mm512_maddubs_epi16(a, b); }
INLINE Vector dot_words(Vector a, Vector b) { return _mm512_madd_epi16(a, b); }
INLINE Vector shift32(Vector v, int bits) { return _mm512_srav_epi32(v, splat32(bits)); }
INLINE Vector shuffle(Vector a, Vector b) { return _mm512_shuffle_epi8(a, b); }
INLINE Vector pack32(Vector a, Vector b) { return _mm512_packs_epi32(a, b); }
INLINE Vector pack32_unsigned(Vector a, Vector b) { return _mm512_packus_epi32(a, b); }
INLINE Vector clamp32(Vector v, Vector low, Vector high)
{
    return _mm512_min_epi32(_mm512_max_epi32(v, low), high);
}
INLINE Vector multiply_evens(Vector a, Vector b) { return _mm512_mul_epi32(a, b); }
INLINE Vector evens_and_odds(Vector a, Vector b) { return _mm512_mask_blend_epi32(0xaaaa, a, b); }
INLINE Vector load_widened(const uint8_t *from)
{
    return _mm512_cvtepu8_epi16(_mm256_loadu_si256((const void *)from));
}
INLINE Vector pack_lanes(Vector a, Vector b) { return _mm512_packus_epi16(a, b); }
INLINE Vector zip8_low(Vector a, Vector b) { return _mm512_unpacklo_epi8(a, b); }
INLINE Vector zip8_high(Vector a, Vector b) { return _mm512_unpackhi_epi8(a, b); }
INLINE Vector zip16_low(Vector a, Vector b) { return _mm512_unpacklo_epi16(a, b); }
INLINE Vector zip16_high(Vector a, Vector b) { return _mm512_unpackhi_epi16(a, b); }
INLINE Vector zip32_low(Vector a, Vector b) { return _mm512_unpacklo_epi32(a, b); }
INLINE Vector zip32_high(Vector a, Vector b) { return _mm512_unpackhi_epi32(a, b); }
INLINE Vector zip64_low(Vector a, Vector b) { return _mm512_unpacklo_epi64(a, b); }
INLINE Vector zip64_high(Vector a, Vector b) { return _mm512_unpackhi_epi64(a, b); }

/* Packing leaves the lanes of its two vectors in turn. */
INLINE Vector packed_in_order(Vector v)
{
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), v);
}

/* The lanes of a and b in turn. */
INLINE void zip_lanes(Vector a, Vector b, Vector *left, Vector *right)
{
    *left = _mm512_permutex2var_epi64(a, _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11), b);
    *right = _mm512_permutex2var_epi64(a, _mm512_setr_epi64(4, 5, 12, 13, 6, 7, 14, 15), b);
}

INLINE void unzip_lanes(Vector a, Vector b, Vector *even, Vector *odd)
{
    *even = _mm512_permutex2var_epi64(a, _mm512_setr_epi64(0, 1, 4, 5, 8, 9, 12, 13), b);
    *odd = _mm512_permutex2var_epi64(a, _mm512_setr_epi64(2, 3, 6, 7, 10, 11, 14, 15), b);
}

INLINE Vector load_lanes(const uint8_t *const from[4], ptrdiff_t at)
{
    Vector v = _mm512_castsi256_si512(
        _mm256_loadu2_m128i((const void *)(from[1] + at), (const void *)(from[0] + at)));
    v = _mm512_inserti32x4(v, _mm_loadu_si128((const void *)(from[2] + at)), 2);
    return _mm512_inserti32x4(v, _mm_loadu_si128((const void *)(from[3] + at)), 3);
}

INLINE void store_lanes(uint8_t *const to[4], ptrdiff_t at, Vector v)
{
    _mm256_storeu2_m128i((void *)(to[1] + at), (void *)(to[0] + at), _mm512_castsi512_si256(v));
    _mm_storeu_si128((void *)(to[2] + at), _mm512_extracti32x4_epi32(v, 2));
    _mm_storeu_si128((void *)(to[3] + at), _mm512_extracti32x4_epi32(v, 3));
}

/* Each lane of a, and after it the low half of b's. */
INLINE void store_lanes_and_halves(uint8_t *to, Vector a, Vector b)
{
    const Vector rest =
        _mm512_permutex2var_epi64(a, _mm512_setr_epi64(12, 6, 7, 14, 0, 0, 0, 0), b);
    store(to, _mm512_permutex2var_epi64(a, _mm512_setr_epi64(0, 1, 8, 2, 3, 10, 4, 5), b));
    _mm256_storeu_si256((void *)(to + 64), _mm512_castsi512_si256(rest));
}

/* Any 32-bit pieces of one vector, or of two. */
#define HAS_SPREAD 1
INLINE Vector load_spread(const uint8_t *order)
{
    return _mm512_cvtepu8_epi32(_mm_loadu_si128((const void *)order));
}
INLINE Vector spread(Vector v, Vector order) { return _mm512_permutexvar_epi32(order, v); }
INLINE Vector spread_two(Vector first, Vector second, Vector order)
{
    return _mm512_permutex2var_epi32(first, order, second);
}

INLINE void load_triples(const uint8_t *from, Vector *a, Vector *b)
{
    *a = spread(load(from), _mm512_setr_epi32(0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11, 11));
    *b = spread(load(from + 32),
                _mm512_setr_epi32(4, 5, 6, 6, 7, 8, 9, 9, 10, 11, 12, 12, 13, 14, 15, 15));
}

INLINE void store_triples(uint8_t *to, Vector a, Vector b)
{
    const Vector rest =
        spread(b, _mm512_setr_epi32(5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0, 0, 0, 0, 0));
    store(to, spread_two(
                  a, b, _mm512_setr_epi32(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 16, 17, 18, 20)));
    _mm256_storeu_si256((void *)(to + 64), _mm512_castsi512_si256(rest));
}

INLINE Vector bytes_in_order(Vector words)
{
    return _mm512_permutexvar_epi32(
        _mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 0, 0, 0, 0, 0, 0, 0, 0),
        pack_lanes(words, words));
}

#include "x86.h"

#include "kernels.h"

Backend avx512_backend(void) { return vector_backend("avx512"); }

#if defined(__clang__) && !defined(EMULATED_AVX512)
#pragma clang attribute pop
#endif
#endif
