/* A program is a list of stages, each after its inputs, and the planes that it reads and writes. */
#ifndef SCALER_PROGRAM_H
#define SCALER_PROGRAM_H

#include "backend.h"

enum { MAX_STAGES = 768 };

/* For the checks, each of which returns NULL or else what it needs. */
#define REQUIRE(condition) \
    do { \
        if (!(condition)) return #condition; \
    } while (0)

static inline bool within(int64_t value, int64_t low, int64_t high)
{
    return low <= value && value <= high;
}

typedef struct {
    int count;
    int rows[MAX_PLANES], row_bytes[MAX_PLANES];
} Shapes;

typedef struct {
    uint8_t *data[MAX_PLANES];
    ptrdiff_t stride[MAX_PLANES];
} Planes;

typedef struct {
    Backend backend;
    Shapes source, output;
    int stage_count;
    Stage *stages;
} Program;

/* All the memory that one run needs. Runs that overlap in time need one each. */
typedef struct Workspace Workspace;

/* Completes the stages from their inputs. Returns NULL if no run can leave its planes and tables,
 * or else the reason. */
const char *link_program(Program *program);

Workspace *new_workspace(const Program *program);
void free_workspace(Workspace *workspace);

/* Writes the `slice`th of `slices` bands of each output plane. */
void run_program(Workspace *workspace, const Planes *source, const Planes *output, int slice,
                 int slices);

#endif
