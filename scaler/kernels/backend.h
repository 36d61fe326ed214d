/* A backend is one table of kernels, filled with the plain loops and overwritten by vector ones. */
#ifndef SCALER_BACKEND_H
#define SCALER_BACKEND_H

#include "stage.h"

typedef struct {
    const char *name;
    int vector_bytes; /* 0 for portable C */
    Kernel kernels[OP_COUNT];
    TurnKernel transpose, mirror;
} Backend;

enum { MAX_BACKENDS = 3 };

/* Lists the backends that this CPU runs, fastest first, and returns their number. */
int find_backends(Backend found[MAX_BACKENDS]);

/* Returns false if this CPU runs none of that name. */
bool find_backend(const char *name, Backend *backend);

Backend portable_backend(void);
Backend avx2_backend(void);
Backend avx512_backend(void);
Backend neon_backend(void);

#if defined(__x86_64__)
#define HAVE_X86 1
#elif defined(__aarch64__)
#define HAVE_NEON 1
#elif defined(__arm__) && defined(__ARM_FP) && __ARM_ARCH >= 7 && defined(__linux__)
/* GCC can turn NEON on for one file. Clang needs -mfpu=neon for the whole build. */
#if defined(__ARM_NEON) || !defined(__clang__)
#define HAVE_NEON 1
#endif
#endif

#endif
