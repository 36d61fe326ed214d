/* Gives each step its size and its tables, as stage.h has them. Where a vector kernel for a special
 * case gives the same bytes sooner, it stands in for one step or two. */
#include "bind.h"

#include <string.h>

enum { MAX_CHANNELS = 1 << 15 };
enum { LEAST_FOLDED = 7 }; /* fewer taps stay in registers anyway */

typedef struct {
    const Plan *plan;
    Tables *tables;
    Program *program;
    Arena *arena, *scratch;
    int vector_bytes;
    int ids[MAX_STAGES]; /* each step's stage, once it has one */
    const char *fault;
} Binder;

static const Step *input_of(const Binder *binder, const Step *step)
{
    return &binder->plan->steps[step->stage.inputs[0]];
}

static int width_of(const Binder *binder, const Step *step)
{
    return binder->tables->lattices[ACROSS][step->grid[ACROSS]].length * step->channels;
}

static int height_of(const Binder *binder, const Step *step)
{
    return binder->tables->lattices[DOWN][step->grid[DOWN]].length;
}

static int row_bytes_of(const Binder *binder, const Step *step)
{
    return width_of(binder, step) * sample_bytes(step->stage.type);
}

static bool has_windows(const Binder *binder, const Step *input)
{
    return binder->vector_bytes && row_bytes_of(binder, input) >= LANE_BYTES;
}

static Shares *table_of(const Binder *binder, const Step *step)
{
    const int axis = TRAITS[step->stage.op].is_horizontal ? ACROSS : DOWN;
    return shares_of(binder->tables, axis, step->source, step->grid[axis]);
}

static const Weights *weights_for(const Binder *binder, const Step *step)
{
    return weights_of(table_of(binder, step), step->quantization, binder->scratch);
}

/* Of a channel, in each of its input's pixels. More channels than have offsets are taken in order.
 */
static int offset_of(const Step *step, int channel)
{
    return step->channels > MAX_INPUTS ? channel : step->offsets[channel];
}

/* With room to repeat its last entries, up to whole vectors of bytes. */
static int32_t *new_index(const Binder *binder, size_t count, int sets)
{
    return allocate(binder->scratch, round_up(count, MAX_VECTOR_BYTES) * (size_t)sets,
                    sizeof(int32_t));
}

static void keep_index(const Binder *binder, Table *table, const int32_t *index, size_t count)
{
    memcpy(allocate_table(binder->arena, table, count, sizeof(int32_t)), index,
           count * sizeof(int32_t));
}

/* The place of each output sample's first source, or `skip` samples on, as `size` bytes in turn. */
static void list_sources(int32_t *index, const Shares *table, const Step *step, int skip, int size)
{
    for (int i = 0; i < table->outputs; i++)
        for (int c = 0; c < step->channels; c++)
            for (int byte = 0; byte < size; byte++)
                *index++ =
                    (table->first[i] * step->stage.step + offset_of(step, c) + skip) * size + byte;
}

static int16_t *new_lerp_weights(const Binder *binder, Table *table, int width)
{
    const size_t count = round_up((size_t)width, MAX_VECTOR_BYTES / 2);
    int16_t *weights = allocate_table(binder->arena, table, count, sizeof(int16_t));
    memset(weights + width, 0, (count - (size_t)width) * sizeof(int16_t));
    return weights;
}

/* Each sample starts from its nearer source, and moves at most halfway to the other. Returns the
 * two. */
static int32_t *lerp_bytes(const Binder *binder, Lerp *lerp, const Step *across)
{
    const Shares *table = table_of(binder, across);
    const int32_t *values = weights_for(binder, across)->values;
    const int width = width_of(binder, across), step = across->stage.step,
              channels = across->channels;
    int32_t *const pairs = new_index(binder, 2 * (size_t)width, 1), *pair = pairs, all = 0;
    int16_t *weights = new_lerp_weights(binder, &lerp->across, width);
    for (int i = 0; i < table->outputs; i++) all |= values[2 * i];
    const bool is_short = lerp->short_weights =
        !(all & 0xff) && has_windows(binder, input_of(binder, across)); /* as at 2x, 1/2 and 2/3 */

    for (int i = 0; i < table->outputs; i++) {
        const int leans = values[2 * i + 1] > values[2 * i], lesser = values[2 * i + !leans];
        const int near = (table->first[i] + leans) * step,
                  far = (table->first[i] + (leans ^ (lesser > 0))) * step;
        const int byte = lesser ? lesser >> 8 : 64; /* 128 is no signed byte, but near is far */
        const int16_t weight = (int16_t)(is_short ? (128 - byte) | byte << 8 : -2 * lesser);
        for (int c = 0; c < channels; c++)
            *pair++ = near + offset_of(across, c), *pair++ = far + offset_of(across, c),
            *weights++ = weight;
    }
    return pairs;
}

static void bind_gather(const Binder *binder, const Stage *stage, Gather *gather, const Step *step,
                        int32_t *index)
{
    const Step *input = input_of(binder, step);
    if (has_windows(binder, input))
        find_windows(gather, index, 1, (size_t)gathered_bytes(stage), row_bytes_of(binder, input),
                     binder->vector_bytes, binder->arena);
    else
        keep_index(binder, &gather->places, index, (size_t)gathered_bytes(stage));
}

static void find_stride(Gather *gather, const int32_t *index, int count, int row_bytes)
{
    const int stride = count >= MAX_VECTOR_BYTES ? index[1] - index[0] : 0;
    if ((stride != 2 && stride != 4) || gather->opaque) return;
    if (index[0] / stride + count > row_bytes / stride) return;
    for (int i = 0; i < count; i++)
        if (index[i] != index[0] + i * stride) return;
    gather->stride = stride;
    gather->start = index[0];
}

static void bind_word_lerp(const Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = table_of(binder, step);
    const int32_t *values = weights_for(binder, step)->values;
    int16_t *weights = new_lerp_weights(binder, &stage->lerp.across, stage->width);
    for (int i = 0; i < table->outputs; i++)
        for (int c = 0; c < step->channels; c++) *weights++ = (int16_t)-values[2 * i + 1];

    const size_t bytes = 2 * (size_t)stage->width;
    int32_t *index = new_index(binder, bytes, 2);
    if (has_windows(binder, input_of(binder, step))) {
        list_sources(index, table, step, 0, 2);
        list_sources(index + round_up(bytes, MAX_VECTOR_BYTES), table, step, stage->step, 2);
        find_windows(&stage->lerp.gather, index, 2, bytes,
                     row_bytes_of(binder, input_of(binder, step)), binder->vector_bytes,
                     binder->arena);
        return;
    }
    int32_t *pairs =
        allocate_table(binder->arena, &stage->lerp.gather.places, bytes, sizeof(int32_t));
    list_sources(index, table, step, 0, 1);
    for (int x = 0; x < stage->width; x++)
        pairs[2 * x] = index[x], pairs[2 * x + 1] = index[x] + stage->step;
}

static void bind_rounding(Sum *sum, const Step *step, const Weights *weights)
{
    sum->low = step->low;
    sum->high = step->high;
    sum->shift = weights->shift;
    sum->bias = sum->shift > 0 && sum->shift < 63 ? (int64_t)1 << (sum->shift - 1) : 0;
}

/* Each output's weights stand `repeat` times. */
static void bind_sum(const Binder *binder, Stage *stage, const Step *step, int repeat)
{
    const Shares *table = table_of(binder, step);
    const Weights *weights = weights_for(binder, step);
    bind_rounding(&stage->sum, step, weights);
    stage->taps = table->taps, stage->sum.wide = weights->wide;
    const size_t taps = (size_t)table->taps, pitch = (size_t)weight_pitch(stage);
    void *const all =
        allocate_table(binder->arena, &stage->sum.weights,
                       (uint64_t)(table->outputs * repeat) * pitch, stage->sum.wide ? 4 : 2);
    int16_t *narrow = all;
    int32_t *wide = all;
    for (const int32_t *values = weights->values;
         values < weights->values + (size_t)table->outputs * taps; values += taps)
        for (int copy = 0; copy < repeat; copy++) {
            if (stage->sum.wide) {
                memcpy(wide, values, taps * sizeof *wide), wide += pitch;
            } else {
                narrow[pitch - 1] = 0;
                for (size_t k = 0; k < taps; k++) narrow[k] = (int16_t)values[k];
                narrow += pitch;
            }
        }
}

/* Whether it takes whole pixels, of which a lane holds whole pairs. */
static bool tiles_a_lane(const Step *step)
{
    const int channels = step->channels;
    bool tiles = channels == step->stage.step && (channels == 1 || channels == 2 || channels == 4);
    for (int c = 0; c < channels && tiles; c++) tiles = step->offsets[c] == c;
    return tiles;
}

/* Whether most of a row of words shrinks by exactly half, each pixel in the same way. Notes which
 * part. */
static bool find_halving(const Binder *binder, Stage *stage, const Step *step)
{
    const Stage *input = &input_of(binder, step)->stage;
    const Shares *table = table_of(binder, step);
    const Weights *weights = weights_for(binder, step);
    const int channels = step->channels, middle = table->outputs / 2;
    bool suits = binder->vector_bytes && !weights->wide && input->type == I16
                 && input->op != OP_READ && tiles_a_lane(step);
    if (!suits) return false;

    int ends[2] = {middle, middle};
    for (int side = 0, way = -1; side < 2; side++, way += 2)
        for (int i = middle; within(i, 0, table->outputs - 1)
                             && table->first[i] - table->first[middle] == 2 * (i - middle);
             ends[side] = i, i += way)
            if (memcmp(weights->values + i * table->taps, weights->values + middle * table->taps,
                       (size_t)table->taps * sizeof(int32_t)))
                break;
    stage->sum.regular.from = ends[0] * channels, stage->sum.regular.to = (ends[1] + 1) * channels;
    return stage->sum.regular.to - stage->sum.regular.from
           >= max_int(MAX_VECTOR_BYTES, stage->width - stage->width / 16);
}

static void bind_sum_across(const Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = table_of(binder, step);
    const Weights *weights = weights_for(binder, step);
    const Stage *input = &input_of(binder, step)->stage;
    const bool may_permute = binder->vector_bytes == MAX_VECTOR_BYTES && stage->step == 1
                             && step->channels == 1 && !weights->wide;
    if (find_halving(binder, stage, step)) {
        stage->op = OP_SUM_HALVED;
    } else if (may_permute && input->type == I16 && input->op != OP_READ
               && find_permutes(&stage->sum, table, weights, binder->arena)) {
        bind_rounding(&stage->sum, step, weights);
        return;
    }
    bind_sum(binder, stage, step, step->channels);
    list_sources(
        allocate_table(binder->arena, &stage->first, (size_t)stage->width, sizeof(int32_t)), table,
        step, 0, 1);
}

/* Whether it shrinks a plane to words by a whole number, going by its middle rows. */
static bool folds(const Binder *binder, const Stage *stage, const Step *step)
{
    const Step *input = input_of(binder, step);
    if (!binder->vector_bytes || stage->sum.wide || input->stage.op != OP_READ || stage->type != I16
        || stage->width < MAX_VECTOR_BYTES || height_of(binder, input) < 2 * stage->height
        || stage->taps < LEAST_FOLDED || stage->taps > MOST_FOLDED)
        return false;
    const int taps = stage->taps;
    const int32_t *middle = weights_for(binder, step)->values + stage->height / 2 * taps;
    for (int k = 0; k < taps * min_int(2, stage->height - stage->height / 2); k++)
        if (middle[k] != middle[taps - 1 - k % taps]) return false;
    return true;
}

static void bind_sum_down(const Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = table_of(binder, step);
    const Weights *weights = weights_for(binder, step);
    bind_sum(binder, stage, step, 1);
    if (input_of(binder, step)->stage.type == U8 && stage->sum.low >= 0) {
        int32_t signs = 0;
        for (size_t i = 0; i < (size_t)table->outputs * (size_t)table->taps; i++)
            signs |= weights->values[i];
        if (signs >= 0 && !stage->sum.wide)
            stage->sum.low = INT16_MIN,
            stage->sum.high = INT16_MAX; /* a mean of bytes stays in their range */
        stage->sum.short_weights = stage->type == I16 && stage->taps <= 4;
    }
    if (folds(binder, stage, step)) stage->op = OP_SUM_FOLDED;
}

/* Whether each pixel comes from the next two by two, in the same way. */
static bool halves(const Binder *binder, const Step *across, const Step *down)
{
    const int width = width_of(binder, across);
    if (width_of(binder, input_of(binder, across)) != 2 * width || width < MAX_VECTOR_BYTES
        || !tiles_a_lane(across))
        return false;
    const Shares *table = table_of(binder, across);
    const int32_t *weights = weights_for(binder, across)->values,
                  *vertical = weights_for(binder, down)->values;
    bool is_regular = !(weights[0] & 0x1ff); /* the kernel halves them */
    for (int i = 0; i < table->outputs; i++)
        is_regular &= table->first[i] == 2 * i && weights[2 * i] == weights[0];
    for (int y = 0; y < height_of(binder, down); y++) is_regular &= vertical[2 * y] == 1 << 14;
    return is_regular;
}

static bool has_table(Binder *binder, const Step *step)
{
    const int taps = table_of(binder, step)->taps;
    const int use = TRAITS[step->stage.op].table;
    const bool fits = use == PICKS ? taps == 1 : use == LERPS ? taps == 2 : taps > 1;
    if (!fits) binder->fault = "the tables that it was made for";
    return fits;
}

/* Both lerps at once: straight from a plane of bytes, whose rows need no room in a ring. */
static void take_over_lerp_across(Binder *binder, Stage *stage, const Step *down)
{
    const Step *across = input_of(binder, down), *read = input_of(binder, across);
    if (across->stage.op != OP_LERP_ACROSS || read->stage.op != OP_READ || read->stage.type != U8
        || !has_windows(binder, read) || width_of(binder, across) != stage->width
        || !has_table(binder, across))
        return;
    const int32_t *first = stage->first.data;
    const bool skips_rows = height_of(binder, read) >= 2 * stage->height;
    bool takes_each_row = true;
    for (int y = 1; y < stage->height; y++)
        takes_each_row &= (unsigned)(first[y] - first[y - 1]) <= 2;
    if (!skips_rows && !takes_each_row) return;

    Stage fused = *stage;
    int32_t *pairs = lerp_bytes(binder, &fused.lerp, across);
    fused.op = !skips_rows ? OP_LERP_STRIPS
               : fused.type == U8 && fused.lerp.short_weights && halves(binder, across, down)
                   ? OP_HALVE
                   : OP_LERP_BOTH;
    fused.inputs[0] = across->stage.inputs[0];
    if (find_blocks(&fused, pairs, fused.lerp.across.data, row_bytes_of(binder, read),
                    binder->vector_bytes, binder->arena))
        *stage = fused;
}

static void bind_lerp_down(Binder *binder, Stage *stage, const Step *step)
{
    const Weights *weights = weights_for(binder, step);
    int16_t *negated =
        allocate_table(binder->arena, &stage->lerp.down, (size_t)stage->height, sizeof(int16_t));
    for (int y = 0; y < stage->height; y++) negated[y] = (int16_t)-weights->values[2 * y + 1];
    stage->taps = 2, stage->lerp.shift = weights->shift - 15;
    if (!stage->dither.thresholds.bytes) take_over_lerp_across(binder, stage, step);
}

static void bind_tables(Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = table_of(binder, step);
    if (!TRAITS[stage->op].is_horizontal)
        keep_index(binder, &stage->first, table->first, (size_t)stage->height);
    switch (stage->op) {
    case OP_READ:
        for (int y = 0; y < stage->height; y++) ((int32_t *)stage->first.data)[y] += stage->y;
        stage->y = 0;
        break;
    case OP_GATHER: {
        int32_t *index = new_index(binder, (size_t)gathered_bytes(stage), 1);
        list_sources(index, table, step, 0, sample_bytes(stage->type));
        find_stride(&stage->gather, index, gathered_bytes(stage),
                    row_bytes_of(binder, input_of(binder, step)));
        bind_gather(binder, stage, &stage->gather, step, index);
        break;
    }
    case OP_LERP_ACROSS:
        if (input_of(binder, step)->stage.type == U8)
            bind_gather(binder, stage, &stage->lerp.gather, step,
                        lerp_bytes(binder, &stage->lerp, step));
        else
            bind_word_lerp(binder, stage, step);
        break;
    case OP_SUM_ACROSS: bind_sum_across(binder, stage, step); break;
    case OP_LERP_DOWN: bind_lerp_down(binder, stage, step); break;
    case OP_SUM_DOWN: bind_sum_down(binder, stage, step); break;
    case OP_FLOAT_ACROSS:
        list_sources(
            allocate_table(binder->arena, &stage->first, (size_t)stage->width, sizeof(int32_t)),
            table, step, 0, 1);
        bind_floats_across(stage, table, step->channels, width_of(binder, input_of(binder, step)),
                           binder->vector_bytes, binder->arena);
        break;
    case OP_FLOAT_DOWN: bind_floats(stage, table, 1, binder->arena); break;
    default: stage->taps = 1;
    }
}

/* Adds a step's stage after those that it draws on. Returns its place in the program. */
static int bind_step(Binder *binder, int number)
{
    if (binder->ids[number] >= 0) return binder->ids[number];
    const Step *step = &binder->plan->steps[number];
    Stage stage = step->stage;
    stage.width = width_of(binder, step), stage.height = height_of(binder, step);
    stage.x = binder->tables->lattices[ACROSS][step->place.grid[ACROSS]].start * step->place.step;
    stage.y = binder->tables->lattices[DOWN][step->place.grid[DOWN]].start;
    if (TRAITS[stage.op].table && has_table(binder, step)) bind_tables(binder, &stage, step);
    for (int k = 0; k < stage.input_count; k++)
        stage.inputs[k] = bind_step(binder, stage.inputs[k]);
    binder->program->stages[binder->program->stage_count] = stage;
    return binder->ids[number] = binder->program->stage_count++;
}

const char *bind_program(Program *program, const Plan *plan, Tables *tables, Arena *arena)
{
    Binder binder = {plan, tables, program, arena, &tables->arena, plan->backend.vector_bytes,
                     {0},  NULL};
    memset(binder.ids, -1, sizeof binder.ids);
    program->backend = plan->backend;
    program->stages = allocate(arena, (size_t)plan->step_count, sizeof(Stage));
    program->stage_count = 0;
    for (const Step *step = plan->steps; step < plan->steps + plan->step_count; step++) {
        REQUIRE(width_of(&binder, step) <= MAX_WIDTH);
        REQUIRE(!TRAITS[step->stage.op].is_horizontal
                || tables->lattices[ACROSS][step->source].length * step->stage.step <= MAX_WIDTH);
    }
    for (int number = 0; number < plan->step_count; number++) {
        const Stage *stage = &plan->steps[number].stage;
        if (stage->plane >= 0 && stage->op != OP_READ) bind_step(&binder, number);
    }
    if (binder.fault) return binder.fault;
    schedule(program);
    return link_program(program);
}

static const char *check_step(const Step *step, int number)
{
    const Stage *stage = &step->stage;
    REQUIRE(within(stage->op, 0, OP_COUNT - 1) && !TRAITS[stage->op].is_bound);
    REQUIRE(within(stage->type, 0, SAMPLE_TYPE_COUNT - 1)
            && within(stage->group, 0, MAX_PLANES - 1));
    REQUIRE(within(step->channels, 1, MAX_CHANNELS) && within(stage->step, 0, MAX_CHANNELS)
            && within(step->place.step, 0, MAX_CHANNELS));
    REQUIRE(stage->op != OP_FLOAT_ACROSS || stage->step == step->channels);
    REQUIRE((stage->op != OP_FLOAT_ACROSS && stage->op != OP_FLOAT_DOWN) || is_float(stage->type));
    REQUIRE(within(step->source, 0, LATTICES - 1));
    for (int axis = 0; axis < AXES; axis++)
        REQUIRE(within(step->grid[axis], 0, LATTICES - 1)
                && within(step->place.grid[axis], 0, LATTICES - 1));
    for (int k = 0; k < MAX_INPUTS; k++) REQUIRE(within(step->offsets[k], 0, MAX_INPUTS - 1));
    REQUIRE(within(stage->input_count, 0, MAX_INPUTS));
    for (int k = 0; k < stage->input_count; k++) REQUIRE(within(stage->inputs[k], 0, number - 1));
    REQUIRE(!TRAITS[stage->op].table || stage->input_count == (stage->op != OP_READ));
    REQUIRE(step->quantization.is_lerp == (TRAITS[stage->op].table == LERPS));
    REQUIRE(stage->op != OP_LERP_ACROSS || stage->type == I16);
    REQUIRE(within(step->quantization.dropped, -24, 24)
            && within(step->quantization.narrow_bits, 0, 31));
    return NULL;
}

const char *check_plan(const Plan *plan)
{
    const char *fault = NULL;
    for (int number = 0; number < plan->step_count && !fault; number++)
        fault = check_step(&plan->steps[number], number);
    return fault;
}
