/* Pulls rows through a program: an output row asks for the input rows that it needs, and each
 * stage remembers its latest rows in a ring. Rows that no output needs are never made. */
#include <stdlib.h>
#include <string.h>

#include "program.h"

#ifndef __clang__
#pragma GCC optimize("no-tree-vectorize") /* these loops are too short to repay the set-up */
#endif

typedef struct Buffer {
    const Stage *stage;
    /* Makes row y and some of the next ones, short of `end`. Returns how many. */
    int (*make)(struct Buffer *buffer, int y, int end);
    Kernel kernel;
    struct Buffer *inputs[MAX_INPUTS];
    int order[MAX_INPUTS]; /* in which its inputs are pulled */
    uint8_t *base;
    ptrdiff_t stride;
    const int32_t *places; /* of a source plane's rows; any other row y has the place y & mask */
    int mask;
    int *held; /* which row each place in the ring holds; NULL if the rows are a plane's */
    Rows rows; /* the latest call */
    uint8_t *out[MAX_BATCH];
    int next, end; /* an output's progress through its slice */
} Buffer;

struct Workspace {
    const Program *program;
    void *columns;
    Buffer buffers[];
};

static inline const uint8_t *pull_row(Buffer *buffer, int y)
{
    if (buffer->places) return buffer->base + buffer->places[y] * buffer->stride;
    if (buffer->held[y & buffer->mask] != y) buffer->make(buffer, y, buffer->stage->height);
    return buffer->base + (y & buffer->mask) * buffer->stride;
}

/* How far ahead a kernel should prefetch its input. Rings are in the cache already. */
static inline ptrdiff_t distance(const Buffer *input, int from, int to)
{
    return input->places ? (input->places[to] - input->places[from]) * input->stride : 0;
}

/* These pull the input of one kernel call from row y on, and return how many rows it makes: at most
 * `most`. */

static inline int pull_same_rows(Buffer *buffer, int y, int most)
{
    const int inputs = buffer->stage->input_count;
    for (int i = 0; i < inputs; i++) {
        Buffer *input = buffer->inputs[buffer->order[i]];
        const uint8_t **in = buffer->rows.in + buffer->order[i];
        if (input->places) {
            const int32_t *places = input->places + y;
            const uint8_t *base = input->base;
            for (ptrdiff_t r = 0, stride = input->stride; r < most; r++)
                in[r * inputs] = base + places[r] * stride;
        } else {
            for (int r = 0; r < most; r++) in[r * inputs] = pull_row(input, y + r);
        }
    }
    return most;
}

static inline int pull_taps(Buffer *buffer, int y, int most)
{
    const int32_t *first = buffer->stage->first.data;
    int count = 1;
    while (count < most && first[y + count] == first[y]) count++;
    for (int k = 0, taps = buffer->stage->taps; k < taps; k++)
        buffer->rows.in[k] = pull_row(buffer->inputs[0], first[y] + k);
    return count;
}

static inline int pull_each_rows_taps(Buffer *buffer, int y, int most)
{
    const int32_t *first = buffer->stage->first.data;
    const int taps = buffer->stage->taps, pitch = weight_pitch(buffer->stage);
    const int count = most + (buffer->stage->op == OP_LERP_BOTH ? 2 * BOTH_ROWS - 1 : 0),
              bottom = buffer->stage->height - 1;
    for (int r = 0; r < count; r++)
        for (int k = 0; k < taps; k++)
            buffer->rows.in[r * pitch + k] =
                pull_row(buffer->inputs[0], first[min_int(y + r, bottom)] + k);
    return most;
}

/* A band ends where a gap between source rows does, or the next band would lerp both rows again. */
static inline int pull_band(Buffer *buffer, int y, int most, int end)
{
    const int32_t *first = buffer->stage->first.data;
    int last = y + most - 1;
    while (last + 1 < end && first[last] == first[last + 1] && first[last] != first[y]) last--;
    for (int k = first[y]; k <= first[last] + 1; k++)
        buffer->rows.in[k - first[y]] = pull_row(buffer->inputs[0], k);
    return last + 1 - y;
}

static inline void call_kernel(Buffer *buffer, int y, int count)
{
    uint8_t *const base = buffer->base;
    const ptrdiff_t stride = buffer->stride;
    const int mask = buffer->mask;
    for (int r = 0; r < count; r++) buffer->out[r] = base + ((y + r) & mask) * stride;
    for (int row = y, *held = buffer->held; held && row < y + count; row++) held[row & mask] = row;
    buffer->rows.y = y, buffer->rows.count = count;
    buffer->rows.out_ahead = buffer->held ? 0 : count * stride;
    buffer->kernel(buffer->stage, &buffer->rows);
}

/* A call for each run of rows that share their taps. Only a ring's batch ends within a run. */
static int make_runs(Buffer *buffer, int y, int end)
{
    const int32_t *first = buffer->stage->first.data;
    const int batch = buffer->stage->batch, bottom = buffer->stage->height - 1,
              enough = min_int(y + batch, end);
    const int limit = buffer->held ? enough : end;
    int row = y;
    for (int count; row < enough; row += count) {
        count = pull_taps(buffer, row, min_int(batch, limit - row));
        buffer->rows.in_ahead =
            distance(buffer->inputs[0], first[row], first[min_int(row + count, bottom)]);
        call_kernel(buffer, row, count);
    }
    return row - y;
}

static int make_batch(Buffer *buffer, int y, int end)
{
    const Stage *stage = buffer->stage;
    const int32_t *first = stage->first.data;
    const int most = min_int(stage->batch, end - y), bottom = stage->height - 1;
    const Pull pull = TRAITS[stage->op].pull;
    Rows *rows = &buffer->rows;
    int count;
    if (pull == SAME_ROWS) {
        count = pull_same_rows(buffer, y, most);
        /* The step from the latest call is the best guess at the next. */
        const int next = min_int(y + (y > rows->y ? y - rows->y : most), bottom);
        rows->in_ahead = stage->input_count ? distance(buffer->inputs[0], y, next) : 0;
    } else {
        count = pull == OWN_TAPS ? pull_each_rows_taps(buffer, y, most)
                                 : pull_band(buffer, y, most, end);
        rows->in_ahead = distance(buffer->inputs[0], first[y], first[min_int(y + count, bottom)]);
    }
    call_kernel(buffer, y, count);
    return count;
}

static bool has_no_gaps(const Buffer *buffer)
{
    return buffer->stride == gathered_bytes(buffer->stage);
}

static bool can_join(const Buffer *buffer)
{
    bool can = has_no_gaps(buffer);
    for (int k = 0; can && k < buffer->stage->input_count; k++)
        can = has_no_gaps(buffer->inputs[k]);
    return can;
}

static int make_joined_rows(Buffer *buffer, int y, int end)
{
    Stage joined = *buffer->stage;
    const int count = min_int(joined.joinable, end - y);
    joined.width *= count, joined.input_width *= count;
    pull_same_rows(buffer, y, 1);
    buffer->out[0] = buffer->base + y * buffer->stride;
    const Rows rows = {.in = buffer->rows.in,
                       .out = buffer->out,
                       .count = 1,
                       .in_ahead = joined.input_count ? count * buffer->inputs[0]->stride : 0};
    buffer->kernel(&joined, &rows);
    return count;
}

/* Always advances the output that is furthest behind, so that shared rows are still in their rings.
 */
static void run_group(Workspace *workspace, const int *outputs, int count)
{
    const Stage *stages = workspace->program->stages;
    Buffer *buffers = workspace->buffers;
    for (;;) {
        int last = -1;
        for (int i = 0; i < count; i++) {
            const int id = outputs[i];
            if (buffers[id].next < buffers[id].end
                && (last < 0
                    || buffers[id].next * stages[last].height
                           < buffers[last].next * stages[id].height))
                last = id;
        }
        if (last < 0) return;
        Buffer *output = &buffers[last];
        output->next += output->make(output, output->next, output->end);
    }
}

void run_program(Workspace *workspace, const Planes *source, const Planes *output, int slice,
                 int slices)
{
    const Program *program = workspace->program;
    int groups[MAX_PLANES][MAX_STAGES], group_sizes[MAX_PLANES] = {0};

    for (int id = 0; id < program->stage_count; id++) {
        const Stage *stage = &program->stages[id];
        Buffer *buffer = &workspace->buffers[id];
        if (stage->plane < 0) {
            memset(buffer->held, -1, (size_t)stage->ring * sizeof(int));
            continue;
        }
        const Planes *planes = stage->op == OP_READ ? source : output;
        buffer->stride = planes->stride[stage->plane];
        buffer->base = planes->data[stage->plane] + stage->y * buffer->stride
                       + stage->x * sample_bytes(stage->type);
        if (stage->op != OP_READ) {
            if (stage->joinable) buffer->make = can_join(buffer) ? make_joined_rows : make_batch;
            buffer->next = (int)((int64_t)stage->height * slice / slices);
            buffer->end = (int)((int64_t)stage->height * (slice + 1) / slices);
            groups[stage->group][group_sizes[stage->group]++] = id;
        }
    }
    for (int group = 0; group < MAX_PLANES; group++)
        run_group(workspace, groups[group], group_sizes[group]);
}

#ifdef _WIN32
#define aligned_alloc(alignment, bytes) _aligned_malloc(bytes, alignment)
#define free_vectors _aligned_free
#else
#define free_vectors free
#endif

static void *allocate_vectors(uint64_t bytes)
{
    if (bytes > PTRDIFF_MAX) return NULL;
    void *memory = aligned_alloc(MAX_VECTOR_BYTES, round_up((size_t)bytes, MAX_VECTOR_BYTES));
    return memory ? memset(memory, 0, (size_t)bytes) : NULL;
}

static bool allocate_buffer(Buffer *buffer, const Stage *stage)
{
    buffer->stage = stage;
    buffer->make = TRAITS[stage->op].pull == SAME_TAPS ? make_runs : make_batch;
    buffer->mask = -1;
    buffer->places = stage->op == OP_READ ? stage->first.data : NULL;
    const int per_row = max_int(stage->taps + 2, MAX_INPUTS);
    buffer->rows.in =
        calloc((size_t)(per_row * stage->batch + 4 * BOTH_ROWS), sizeof *buffer->rows.in);
    buffer->rows.out = buffer->out;
    if (stage->plane >= 0) return buffer->rows.in;

    /* An odd number of cache lines, so that a column of rows spreads over the cache's sets. */
    const int row_bytes = max_int(stage->width * sample_bytes(stage->type), BLOCK_ROOM);
    buffer->stride = (ptrdiff_t)(round_up((size_t)row_bytes, 64) | 64);
    buffer->mask = stage->ring - 1;
    buffer->held = calloc((size_t)stage->ring, sizeof(int));
    buffer->base =
        buffer->held
            ? allocate_vectors((uint64_t)buffer->stride * (uint64_t)stage->ring + RING_SLACK)
            : NULL;
    return buffer->rows.in && buffer->base;
}

/* The later stages come first. One may draw on an earlier input, and push its rows out of the ring.
 */
static void order_inputs(Buffer *buffer, const Stage *stage)
{
    for (int k = 0; k < stage->input_count; k++) {
        int place = 0;
        for (int j = 0; j < stage->input_count; j++)
            place += stage->inputs[j] > stage->inputs[k]
                     || (stage->inputs[j] == stage->inputs[k] && j < k);
        buffer->order[place] = k;
    }
}

Workspace *new_workspace(const Program *program)
{
    Workspace *workspace =
        calloc(1, sizeof(Workspace) + (size_t)program->stage_count * sizeof(Buffer));
    if (!workspace) return NULL;
    workspace->program = program;

    bool complete = true;
    int columns = 1;
    for (int id = 0; id < program->stage_count && complete; id++) {
        const Stage *stage = &program->stages[id];
        complete = allocate_buffer(&workspace->buffers[id], stage);
        if ((stage->op == OP_SUM_ACROSS || stage->op == OP_FLOAT_ACROSS)
            && stage->input_width + stage->step > columns)
            columns = stage->input_width
                      + stage->step; /* an odd number of taps is padded with one more */
    }
    workspace->columns = allocate_vectors((uint64_t)columns * MAX_VECTOR_BYTES);
    for (int id = 0; id < program->stage_count; id++) {
        const Stage *stage = &program->stages[id];
        Buffer *buffer = &workspace->buffers[id];
        buffer->kernel = program->backend.kernels[stage->op];
        buffer->rows.columns = workspace->columns;
        for (int k = 0; stage->op != OP_READ && k < stage->input_count; k++)
            buffer->inputs[k] = &workspace->buffers[stage->inputs[k]];
        order_inputs(buffer, stage);
    }
    if (complete && workspace->columns) return workspace;
    free_workspace(workspace);
    return NULL;
}

void free_workspace(Workspace *workspace)
{
    for (int id = 0; id < workspace->program->stage_count; id++) {
        Buffer *buffer = &workspace->buffers[id];
        if (buffer->held) free_vectors(buffer->base);
        free(buffer->held);
        free(buffer->rows.in);
    }
    free_vectors(workspace->columns);
    free(workspace);
}
