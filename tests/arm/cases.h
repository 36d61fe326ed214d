/* What record.py writes and replay.c runs. */
#ifndef TESTS_ARM_CASES_H
#define TESTS_ARM_CASES_H

#include "bind/bind.h"

typedef struct {
    const char *name, *backend;
    int slices;
    Plan plan; /* without its backend */
    Tables tables;
    Shapes source, output;
    const char *source_bytes, *expected_bytes; /* whole frames, packed */
} Case;

extern const Case cases[];
extern const int case_count;

#endif
