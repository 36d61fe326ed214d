/* Pulls rows through a program: an output row asks for the input rows that it needs, and each
 * stage remembers its latest rows in a ring. Rows that no output needs are never made. */
#include <stdlib.h>
#include <string.h>

#include "program.h"

typedef struct {
    uint8_t *base; /* row y is at base + (y & mask) * stride */
    ptrdiff_t stride;
    int mask;
    int *held; /* which row each place in the ring holds; NULL if the rows are a plane's */
    const uint8_t **inputs;
    int last;      /* where the previous call began, as a guess at how far the next will move on */
    int next, end; /* an output's progress through its slice */
} Buffer;

struct Workspace {
    const Program *program;
    void *columns;
    Buffer buffers[];
};

static int make_rows(Workspace *workspace, int id, int y, int end);

static inline uint8_t *row_address(const Buffer *buffer, int y)
{
    return buffer->base + (y & buffer->mask) * buffer->stride;
}

static inline const uint8_t *pull_row(Workspace *workspace, int id, int y)
{
    const Buffer *buffer = &workspace->buffers[id];
    if (buffer->held && buffer->held[y & buffer->mask] != y)
        make_rows(workspace, id, y, workspace->program->stages[id].height);
    return row_address(buffer, y);
}

static inline ptrdiff_t plane_stride(const Buffer *buffer) { return buffer->held ? 0 : buffer->stride; }

/* Makes row y of a stage and as many of the next ones, short of `end`, as one kernel call can. */
static int make_rows(Workspace *workspace, int id, int y, int end)
{
    const Stage *stage = &workspace->program->stages[id];
    Buffer *buffer = &workspace->buffers[id];
    const int most = min_int(stage->batch, end - y);
    uint8_t *out[MAX_BATCH];
    Rows rows = {.in = buffer->inputs, .out = out, .y = y, .count = 1, .columns = workspace->columns};

    switch (stage->op) {
    case OP_PICK:
    case OP_LERP_DOWN:
    case OP_LERP_BOTH:
    case OP_SUM_DOWN: {
        const int input = (stage->op == OP_LERP_BOTH ? stage->across : stage)->inputs[0];
        const int32_t *first = stage->index.data;
        while (rows.count < most && first[y + rows.count] == first[y]) rows.count++;
        for (int k = 0; k < stage->taps; k++) rows.in[k] = pull_row(workspace, input, first[y] + k);
        if (y + rows.count < stage->height)
            rows.in_ahead = (first[y + rows.count] - first[y]) * plane_stride(&workspace->buffers[input]);
        break;
    }
    case OP_GATHER:
    case OP_LERP_ACROSS:
    case OP_SUM_ACROSS:
        rows.count = most;
        for (int r = 0; r < most; r++) rows.in[r] = pull_row(workspace, stage->inputs[0], y + r);
        rows.in_ahead = (y > buffer->last ? y - buffer->last : most) * plane_stride(&workspace->buffers[stage->inputs[0]]);
        buffer->last = y;
        break;
    default:
        rows.y = 0; /* one set of weights serves every row */
        for (int k = 0; k < stage->input_count; k++) rows.in[k] = pull_row(workspace, stage->inputs[k], y);
    }

    for (int r = 0; r < rows.count; r++) {
        out[r] = row_address(buffer, y + r);
        if (buffer->held) buffer->held[(y + r) & buffer->mask] = y + r;
    }
    rows.out_ahead = rows.count * plane_stride(buffer);
    workspace->program->backend.kernels[stage->op](stage, &rows);
    return rows.count;
}

/* Always advances the output that is furthest behind, so that shared rows are still in their rings. */
static void run_group(Workspace *workspace, const int *outputs, int count)
{
    const Stage *stages = workspace->program->stages;
    Buffer *buffers = workspace->buffers;
    for (;;) {
        int last = -1;
        for (int i = 0; i < count; i++) {
            const int id = outputs[i];
            if (buffers[id].next < buffers[id].end
                && (last < 0 || buffers[id].next * stages[last].height < buffers[last].next * stages[id].height))
                last = id;
        }
        if (last < 0) return;
        buffers[last].next += make_rows(workspace, last, buffers[last].next, buffers[last].end);
    }
}

void run_program(Workspace *workspace, const Planes *source, const Planes *output, int slice, int slices)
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
        buffer->base = planes->data[stage->plane] + stage->y * buffer->stride + stage->x * sample_bytes(stage->type);
        if (stage->op != OP_READ) {
            buffer->next = (int)((int64_t)stage->height * slice / slices);
            buffer->end = (int)((int64_t)stage->height * (slice + 1) / slices);
            groups[stage->group][group_sizes[stage->group]++] = id;
        }
    }
    for (int group = 0; group < MAX_PLANES; group++) run_group(workspace, groups[group], group_sizes[group]);
}

static void *allocate_vectors(uint64_t bytes)
{
    if (bytes > PTRDIFF_MAX) return NULL;
    void *memory = aligned_alloc(MAX_VECTOR_BYTES, round_up((size_t)bytes, MAX_VECTOR_BYTES));
    return memory ? memset(memory, 0, (size_t)bytes) : NULL;
}

static bool allocate_buffer(Buffer *buffer, const Stage *stage)
{
    buffer->mask = -1;
    buffer->inputs = calloc((size_t)stage->taps + MAX_BATCH, sizeof *buffer->inputs);
    if (stage->plane >= 0) return buffer->inputs;

    /* An odd number of cache lines, so that a column of rows spreads over the cache's sets. */
    buffer->stride = (ptrdiff_t)(round_up((size_t)(stage->width * sample_bytes(stage->type)), 64) | 64);
    buffer->mask = stage->ring - 1;
    buffer->held = calloc((size_t)stage->ring, sizeof(int));
    buffer->base = buffer->held ? allocate_vectors((uint64_t)buffer->stride * (uint64_t)stage->ring + RING_SLACK) : NULL;
    return buffer->inputs && buffer->base;
}

Workspace *new_workspace(const Program *program)
{
    Workspace *workspace = calloc(1, sizeof(Workspace) + (size_t)program->stage_count * sizeof(Buffer));
    if (!workspace) return NULL;
    workspace->program = program;

    bool complete = true;
    int columns = 1;
    for (int id = 0; id < program->stage_count && complete; id++) {
        const Stage *stage = &program->stages[id];
        complete = allocate_buffer(&workspace->buffers[id], stage);
        if (stage->op == OP_SUM_ACROSS && stage->input_width + stage->step > columns)
            columns = stage->input_width + stage->step; /* an odd number of taps is padded with one more */
    }
    workspace->columns = allocate_vectors((uint64_t)columns * MAX_VECTOR_BYTES);
    if (complete && workspace->columns) return workspace;
    free_workspace(workspace);
    return NULL;
}

void free_workspace(Workspace *workspace)
{
    for (int id = 0; id < workspace->program->stage_count; id++) {
        Buffer *buffer = &workspace->buffers[id];
        if (buffer->held) free(buffer->base);
        free(buffer->held);
        free(buffer->inputs);
    }
    free(workspace->columns);
    free(workspace);
}
