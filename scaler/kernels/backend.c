#include "backend.h"

#include <string.h>

#if defined(HAVE_X86)
#include <cpuid.h>
#elif defined(HAVE_NEON) && defined(__arm__)
#include <sys/auxv.h>
#endif

#if defined(HAVE_X86)
/* Bits of XCR0, for the registers that the operating system saves. */
enum { YMM_STATE = 0x06, ZMM_STATE = 0xE6 };

/* __builtin_cpu_supports needs the compiler's runtime, and with some it is always false. */
static bool cpu_runs(unsigned features, unsigned state)
{
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return false;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & state) != state || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return false;
    return (b & features) == features;
}
#endif

static Backend found[MAX_BACKENDS];
static int count;

/* Once, as the library loads: a virtual machine takes microseconds over each CPUID. */
__attribute__((constructor)) static void detect_backends(void)
{
#if defined(HAVE_X86)
#ifdef EMULATED_AVX512
    found[count++] = avx512_backend();
#else
    if (cpu_runs(bit_AVX512F | bit_AVX512BW | bit_AVX512VL, ZMM_STATE))
        found[count++] = avx512_backend();
#endif
    if (cpu_runs(bit_AVX2, YMM_STATE)) found[count++] = avx2_backend();
#elif defined(HAVE_NEON) && defined(__arm__)
    if (getauxval(AT_HWCAP) & HWCAP_ARM_NEON) found[count++] = neon_backend();
#elif defined(HAVE_NEON)
    found[count++] = neon_backend();
#endif
    found[count++] = portable_backend();
}

int find_backends(Backend list[MAX_BACKENDS])
{
    memcpy(list, found, sizeof found);
    return count;
}

bool find_backend(const char *name, Backend *backend)
{
    for (int i = 0; i < count; i++)
        if (strcmp(found[i].name, name) == 0) {
            *backend = found[i];
            return true;
        }
    return false;
}
