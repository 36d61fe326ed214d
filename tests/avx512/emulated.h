/* AVX-512 by SIMDe, and in plain C the few instructions that SIMDe lacks. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#undef _mm512_mask_storeu_epi8
#define _mm512_mask_storeu_epi8 plain_mask_storeu_epi8
static inline void plain_mask_storeu_epi8(uint8_t *to, uint64_t mask, __m512i v)
{
    for (int i = 0; i < 64; i++)
        if (mask >> i & 1) to[i] = ((const uint8_t *)&v)[i];
}

#undef _mm512_srav_epi32
#define _mm512_srav_epi32 plain_srav_epi32
static inline __m512i plain_srav_epi32(__m512i v, __m512i counts)
{
    typedef int32_t Signed __attribute__((vector_size(64)));
    return (__m512i)((Signed)v >> (Signed)counts);
}

#undef _mm512_cvtepu8_epi32
#define _mm512_cvtepu8_epi32 plain_cvtepu8_epi32
static inline __m512i plain_cvtepu8_epi32(__m128i bytes)
{
    int32_t widened[16];
    for (int i = 0; i < 16; i++) widened[i] = ((const uint8_t *)&bytes)[i];
    return _mm512_loadu_si512(widened);
}

#undef _mm512_cvtepu8_epi16
#define _mm512_cvtepu8_epi16 plain_cvtepu8_epi16
static inline __m512i plain_cvtepu8_epi16(__m256i bytes)
{
    int16_t widened[32];
    for (int i = 0; i < 32; i++) widened[i] = ((const uint8_t *)&bytes)[i];
    return _mm512_loadu_si512(widened);
}
