#include "../backend.h"

#ifdef HAVE_X86
#include <immintrin.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC target("avx2")
#endif

#include "../loops/kernels.h"

typedef __m256i Vector;
enum { VECTOR_BYTES = 32 };

INLINE Vector load(const uint8_t *from) { return _mm256_loadu_si256((const void *)from); }
INLINE void store(uint8_t *to, Vector v) { _mm256_storeu_si256((void *)to, v); }
INLINE void store_part(uint8_t *to, Vector v, size_t bytes) { memcpy(to, &v, bytes); }
INLINE Vector splat(int16_t value) { return _mm256_set1_epi16(value); }
INLINE Vector splat32(int32_t value) { return _mm256_set1_epi32(value); }
INLINE Vector each_lane(__m128i lane) { return _mm256_broadcastsi128_si256(lane); }
INLINE Vector shift_left(Vector v, int bits) { return _mm256_slli_epi16(v, bits); }
INLINE Vector shift_right(Vector v, int bits) { return _mm256_srli_epi16(v, bits); }
INLINE Vector mean(Vector a, Vector b) { return _mm256_avg_epu16(a, b); }
INLINE Vector mean_bytes(Vector a, Vector b) { return _mm256_avg_epu8(a, b); }
INLINE Vector clamp(Vector v, Vector low, Vector high)
{
    return _mm256_min_epi16(_mm256_max_epi16(v, low), high);
}
INLINE Vector add(Vector a, Vector b) { return _mm256_add_epi16(a, b); }
INLINE Vector add_saturated(Vector a, Vector b) { return _mm256_adds_epi16(a, b); }
INLINE Vector subtract(Vector a, Vector b) { return _mm256_sub_epi16(a, b); }
INLINE Vector either(Vector a, Vector b) { return _mm256_or_si256(a, b); }
INLINE Vector multiply_rounded(Vector a, Vector b) { return _mm256_mulhrs_epi16(a, b); }
INLINE Vector dot_bytes(Vector a, Vector b) { return _mm256_maddubs_epi16(a, b); }
INLINE Vector dot_words(Vector a, Vector b) { return _mm256_madd_epi16(a, b); }
INLINE Vector shift32(Vector v, int bits) { return _mm256_sra_epi32(v, _mm_cvtsi32_si128(bits)); }
INLINE Vector shuffle(Vector a, Vector b) { return _mm256_shuffle_epi8(a, b); }
INLINE Vector pack32(Vector a, Vector b) { return _mm256_packs_epi32(a, b); }
INLINE Vector pack32_unsigned(Vector a, Vector b) { return _mm256_packus_epi32(a, b); }
INLINE Vector clamp32(Vector v, Vector low, Vector high)
{
    return _mm256_min_epi32(_mm256_max_epi32(v, low), high);
}
INLINE Vector multiply_evens(Vector a, Vector b) { return _mm256_mul_epi32(a, b); }
INLINE Vector evens_and_odds(Vector a, Vector b) { return _mm256_blend_epi32(a, b, 0xaa); }
INLINE Vector load_widened(const uint8_t *from)
{
    return _mm256_cvtepu8_epi16(_mm_loadu_si128((const void *)from));
}
INLINE Vector pack_lanes(Vector a, Vector b) { return _mm256_packus_epi16(a, b); }
INLINE Vector zip8_low(Vector a, Vector b) { return _mm256_unpacklo_epi8(a, b); }
INLINE Vector zip8_high(Vector a, Vector b) { return _mm256_unpackhi_epi8(a, b); }
INLINE Vector zip16_low(Vector a, Vector b) { return _mm256_unpacklo_epi16(a, b); }
INLINE Vector zip16_high(Vector a, Vector b) { return _mm256_unpackhi_epi16(a, b); }
INLINE Vector zip32_low(Vector a, Vector b) { return _mm256_unpacklo_epi32(a, b); }
INLINE Vector zip32_high(Vector a, Vector b) { return _mm256_unpackhi_epi32(a, b); }
INLINE Vector zip64_low(Vector a, Vector b) { return _mm256_unpacklo_epi64(a, b); }
INLINE Vector zip64_high(Vector a, Vector b) { return _mm256_unpackhi_epi64(a, b); }

/* Packing leaves the lanes of its two vectors in turn. */
INLINE Vector packed_in_order(Vector v) { return _mm256_permute4x64_epi64(v, 0xd8); }

/* The lanes of a and b in turn. */
INLINE void zip_lanes(Vector a, Vector b, Vector *left, Vector *right)
{
    *left = _mm256_permute2x128_si256(a, b, 0x20);
    *right = _mm256_permute2x128_si256(a, b, 0x31);
}

INLINE void unzip_lanes(Vector a, Vector b, Vector *even, Vector *odd)
{
    zip_lanes(a, b, even, odd);
}

INLINE Vector load_lanes(const uint8_t *const from[2], ptrdiff_t at)
{
    return _mm256_loadu2_m128i((const void *)(from[1] + at), (const void *)(from[0] + at));
}

INLINE void store_lanes(uint8_t *const to[2], ptrdiff_t at, Vector v)
{
    _mm256_storeu2_m128i((void *)(to[1] + at), (void *)(to[0] + at), v);
}

/* Each lane of a, and after it the low half of b's. */
INLINE void store_lanes_and_halves(uint8_t *to, Vector a, Vector b)
{
    _mm256_storeu2_m128i((void *)(to + 24), (void *)to, a);
    _mm_storel_epi64((void *)(to + 16), _mm256_castsi256_si128(b));
    _mm_storel_epi64((void *)(to + 40), _mm256_extracti128_si256(b, 1));
}

INLINE void load_triples(const uint8_t *from, Vector *a, Vector *b)
{
    *a = _mm256_permutevar8x32_epi32(load(from), _mm256_setr_epi32(0, 1, 2, 2, 3, 4, 5, 5));
    *b = _mm256_permutevar8x32_epi32(load(from + 16), _mm256_setr_epi32(2, 3, 4, 4, 5, 6, 7, 7));
}

INLINE void store_triples(uint8_t *to, Vector a, Vector b)
{
    a = _mm256_permutevar8x32_epi32(a, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 0, 0));
    b = _mm256_permutevar8x32_epi32(b, _mm256_setr_epi32(2, 4, 5, 6, 0, 0, 0, 1));
    store(to, _mm256_blend_epi32(a, b, 0xc0));
    _mm_storeu_si128((void *)(to + 32), _mm256_castsi256_si128(b));
}

#include "x86.h"

#include "kernels.h"

Backend avx2_backend(void) { return vector_backend("avx2"); }

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
