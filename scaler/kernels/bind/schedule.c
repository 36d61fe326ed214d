#include "bind.h"

enum {
    SHARING_ROWS = 8, /* output rows made at once from the same input rows */
    PERMUTED_ROWS = 4,
    FOLDED_ROWS = 4,
    SHRINKING_ROWS = 8,
    STRIP_ROWS =
        18, /* of the source, whose next band should still be in the cache when its turn comes */
    RING_ROWS = 8, /* of strips into a ring, which should stay in the first cache */
    LEAST_BAND = 8,
    /* For one call: enough to repay it, and few enough to stay in the first cache. */
    RING_BYTES = 4096,
    PLANE_BYTES = 16384,
    TURN_SLACK = 4, /* outputs that share a stage advance in turns, and can be two bands of chroma
                       rows apart */
    ALL = 1 << 30,
};

static bool is_vertical(Operation op) { return TRAITS[op].pull == SAME_TAPS; }

static int longer_row(const Stage *stage, const Stage *input)
{
    return max_int(max_int(gathered_bytes(stage), gathered_bytes(input)), 1);
}

/* Short rows go together. A power of two keeps one stage's batches in step with the next one's. */
static int rows_for_a_call(const Stage *stage, const Stage *input)
{
    const bool has_rings = stage->plane < 0 || input->plane < 0;
    const int most =
        min_int((has_rings ? RING_BYTES : PLANE_BYTES) / longer_row(stage, input), MAX_BATCH);
    int rows = 1;
    while (2 * rows <= most) rows *= 2;
    return rows;
}

/* `run` is how many of its rows in a row are wanted. */
static int batch_of(const Stage *stage, const Stage *input, int run, int vector_bytes)
{
    const bool is_output = stage->plane >= 0;
    switch (stage->op) {
    case OP_GATHER:
    case OP_LERP_ACROSS: {
        const int rows = rows_for_a_call(stage, input);
        return min_int(run, max_int(rows - rows % GATHER_ROWS, GATHER_ROWS));
    }
    case OP_MIX:
    case OP_MIX_PIXELS:
    case OP_MIX_PACKED:
    case OP_INTERLEAVE:
    case OP_SHIFT:
    case OP_LOOK_UP:
    case OP_SWIZZLE:
    case OP_COPY: return min_int(run, rows_for_a_call(stage, input));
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
    default:
        if (!is_vertical(stage->op)) return 1;
        return is_output ? SHARING_ROWS : min_int(run, rows_for_a_call(stage, input));
    }
}

static bool is_in_one_piece(const Stage *rows)
{
    const int32_t *first = rows->first.data;
    bool is_so = rows->op == OP_READ;
    for (int y = 1; is_so && y < rows->height; y++) is_so = first[y] == first[0] + y;
    return is_so;
}

/* Whether it treats every pixel alike, wherever it is. */
static bool is_uniform(const Stage *stage, const Stage *input)
{
    switch (stage->op) {
    case OP_GATHER:
        return (int64_t)stage->gather.stride * gathered_bytes(stage) == gathered_bytes(input);
    case OP_SWIZZLE: return input->width % stage->step == 0;
    case OP_MIX:
    case OP_MIX_PACKED:
    case OP_INTERLEAVE:
    case OP_SHIFT:
    case OP_COPY: return true;
    default: return false;
    }
}

static int joinable_rows(const Stage *stage, const Stage *input, const Stage stages[])
{
    bool may = stage->plane >= 0 && is_uniform(stage, input);
    for (int k = 0; may && k < stage->input_count; k++)
        may = is_in_one_piece(&stages[stage->inputs[k]]);
    return may ? max_int(PLANE_BYTES / longer_row(stage, input), 1) : 0;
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
        const Stage *first = stage->input_count ? &program->stages[stage->inputs[0]] : stage;
        stage->batch = batch_of(stage, first, runs[id], program->backend.vector_bytes);
        stage->joinable = joinable_rows(stage, first, program->stages);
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
        const int turns = outputs[stage->group] > 1 ? TURN_SLACK : 1;
        const int slack = readers[id] > 1 ? turns * batches[stage->group] : 0;
        for (stage->ring = 1;
             stage->ring < min_int(held[id] + stage->batch - 1 + slack, stage->height);)
            stage->ring *= 2;
    }
}
