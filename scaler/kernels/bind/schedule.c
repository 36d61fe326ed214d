#include "bind.h"

enum {
    SHARING_ROWS = 8, /* output rows made at once from the same input rows */
    GATHER_ROWS = 3,  /* with the two that a lerp holds, a ring of four */
    PERMUTED_ROWS = 4,
    FOLDED_ROWS = 4,
    SHRINKING_ROWS = 8,
    STRIP_ROWS =
        18, /* of the source, whose next band should still be in the cache when its turn comes */
    RING_ROWS = 8, /* of strips into a ring, which should stay in the first cache */
    LEAST_BAND = 8,
    TURN_SLACK = 4, /* outputs that share a stage advance in turns, and can be two bands of chroma
                       rows apart */
    ALL = 1 << 30,
};

static bool is_vertical(Operation op) { return TRAITS[op].pull == SAME_TAPS; }

/* `run` is how many of its rows in a row are wanted. */
static int batch_of(const Stage *stage, const Stage *input, int run, int vector_bytes)
{
    const bool is_output = stage->plane >= 0;
    switch (stage->op) {
    case OP_GATHER:
    case OP_LERP_ACROSS: return min_int(run, GATHER_ROWS);
    case OP_SUM_ACROSS:
        if (stage->sum.wide && vector_bytes) return vector_bytes / 4;
        return stage->sum.permuted.pairs ? PERMUTED_ROWS : max_int(vector_bytes / 2, LEAST_BAND);
    case OP_FLOAT_PAIRS: return 1;
    case OP_FLOAT_ACROSS: return max_int(vector_bytes / 4, 1);
    case OP_LERP_STRIPS:
        return min_int(is_output ? MAX_BATCH : min_int(run, RING_ROWS),
                       max_int(STRIP_ROWS * stage->height / input->height, 1));
    case OP_SUM_FOLDED: return FOLDED_ROWS;
    case OP_LERP_BOTH:
    case OP_HALVE: return is_output ? SHRINKING_ROWS : min_int(run, BOTH_ROWS);
    default: return is_vertical(stage->op) && is_output ? SHARING_ROWS : 1;
    }
}

/* How many of its input's rows a stage needs at once. */
static int rows_held(const Stage *stage)
{
    if (is_vertical(stage->op)) return stage->taps;
    return TRAITS[stage->op].pull == SAME_ROWS ? stage->batch : 1;
}

void schedule(Program *program)
{
    int runs[MAX_STAGES], held[MAX_STAGES], readers[MAX_STAGES], outputs[MAX_PLANES] = {0},
                                                                 batches[MAX_PLANES] = {0};
    for (int id = 0; id < program->stage_count; id++) runs[id] = ALL, held[id] = 1, readers[id] = 0;

    for (int id = program->stage_count; id--;) {
        Stage *stage = &program->stages[id];
        stage->batch = batch_of(stage, &program->stages[stage->inputs[0]], runs[id],
                                program->backend.vector_bytes);
        if (stage->op == OP_READ) continue;
        outputs[stage->group] += stage->plane >= 0;
        batches[stage->group] = max_int(batches[stage->group], stage->batch);
        for (int k = 0; k < stage->input_count; k++) {
            const int input = stage->inputs[k];
            /* A stage that shrinks may skip the rest. */
            const bool skips = is_vertical(stage->op)
                               && program->stages[input].height > stage->taps * stage->height;
            runs[input] = min_int(runs[input], skips                    ? stage->taps
                                               : is_vertical(stage->op) ? ALL
                                                                        : runs[id]);
            held[input] = max_int(held[input], rows_held(stage));
            readers[input]++;
        }
    }
    for (int id = 0; id < program->stage_count; id++) {
        Stage *stage = &program->stages[id];
        const int slack =
            readers[id] > 1 && outputs[stage->group] > 1 ? TURN_SLACK * batches[stage->group] : 0;
        for (stage->ring = 1;
             stage->ring < min_int(held[id] + stage->batch - 1 + slack, stage->height);)
            stage->ring *= 2;
    }
}
