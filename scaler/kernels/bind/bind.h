/* Binding makes a program of a plan, which has no sizes, and the tables of one geometry. */
#ifndef SCALER_BIND_H
#define SCALER_BIND_H

#include "../program.h"
#include "tables.h"

/* A step's stage may come with a copy of each input, and one of its result. */
enum { MOST_COPIES = MAX_INPUTS + 1, MAX_STEPS = MAX_STAGES / (1 + MOST_COPIES) };

/* A stage of a plan; see scaler/plan/stages.py and scaler/backend/native.py. */
typedef struct {
    Stage stage; /* all that no geometry changes */
    int grid[AXES], channels;
    int source; /* the lattice that its table leads from */
    int offsets[MAX_INPUTS];
    Quantization quantization;
    int low, high; /* of a sum's results */
    struct {
        int grid[AXES], step;
    } place; /* in its plane */

    /* Binding fills these in, for one geometry. */
    int pixels; /* in a row */
    Shares *table;
} Step;

typedef struct {
    Backend backend;
    int step_count;
    Step *steps;
} Plan;

/* NULL if binding it is safe, or else what it needs. link_program checks the result. */
const char *check_plan(const Plan *plan);

/* Makes and links the stages of a program that has its shapes. Their tables lie in the arena, or in
 * the plan. Returns NULL, or else what the plan needs. */
const char *bind_program(Program *program, const Plan *plan, Tables *tables, Arena *arena);

/* windows.c. Each of these fills in a stage's tables for vector loads and shuffles. */

/* `index` has `sets` runs of `count` byte places, each padded to whole vectors. It is used up. */
void find_windows(Gather *gather, int32_t *index, int sets, size_t count, int row_bytes,
                  int vector_bytes, Arena *arena);

/* For both lerps at once. False if the row is too short, or if strips would need several windows
 * for a lane. */
bool find_blocks(Stage *stage, const int32_t *pairs, const int16_t *weights, int row_bytes,
                 int vector_bytes, Arena *arena);

/* False if the ratio or the taps are beyond vector/permuted.h. */
bool find_permutes(Sum *sum, const Shares *table, const Weights *weights, Arena *arena);

/* floats.c. Each output's shares stand `repeat` times. */
void bind_floats(Stage *stage, const Shares *table, int repeat, Arena *arena);

/* The stage must have its `first`. */
void bind_floats_across(Stage *stage, const Shares *table, int channels, int input_width,
                        int vector_bytes, Arena *arena);

/* schedule.c: how many rows each stage makes at a time, and how many it must remember. */
void schedule(Program *program);

#endif
