#include "backend.h"

#include <string.h>

#if defined(HAVE_NEON) && defined(__arm__)
#include <sys/auxv.h>
#endif

int find_backends(Backend found[MAX_BACKENDS])
{
    int count = 0;
#if defined(HAVE_X86)
#ifdef EMULATED_AVX512
    found[count++] = avx512_backend();
#else
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        found[count++] = avx512_backend();
#endif
    if (__builtin_cpu_supports("avx2")) found[count++] = avx2_backend();
#elif defined(HAVE_NEON) && defined(__arm__)
    if (getauxval(AT_HWCAP) & HWCAP_ARM_NEON) found[count++] = neon_backend();
#elif defined(HAVE_NEON)
    found[count++] = neon_backend();
#endif
    found[count++] = portable_backend();
    return count;
}

bool find_backend(const char *name, Backend *backend)
{
    Backend found[MAX_BACKENDS];
    for (int i = find_backends(found); i--;)
        if (strcmp(found[i].name, name) == 0) {
            *backend = found[i];
            return true;
        }
    return false;
}
