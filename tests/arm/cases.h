/* What record.py writes and replay.c runs. */
#ifndef TESTS_ARM_CASES_H
#define TESTS_ARM_CASES_H

#include "program.h"

typedef struct {
    const char *name, *backend;
    int slices;
    Program program;                           /* not yet linked, and without its backend */
    const char *source_bytes, *expected_bytes; /* whole frames, packed */
} Case;

extern const Case cases[];
extern const int case_count;

#endif
