/* Binds the steps that fetch single samples by table: gathers and lerps. */
#include "binder.h"

static bool has_windows(const Binder *binder, const Step *input)
{
    return binder->vector_bytes && row_bytes_of(input) >= LANE_BYTES;
}

/* With room to repeat its last entries, up to whole vectors of bytes. */
static int32_t *new_index(const Binder *binder, size_t count, int sets)
{
    return allocate(binder->scratch, round_up(count, MAX_VECTOR_BYTES) * (size_t)sets,
                    sizeof(int32_t));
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
    const Shares *table = across->table;
    const int32_t *values = weights_for(binder, across)->values;
    const int width = width_of(across), step = across->stage.step, channels = across->channels;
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

static void bind_windows(const Binder *binder, const Stage *stage, Gather *gather, const Step *step,
                         int32_t *index)
{
    const Step *input = input_of(binder, step);
    if (has_windows(binder, input))
        find_windows(gather, index, 1, (size_t)gathered_bytes(stage), row_bytes_of(input),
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
    const Shares *table = step->table;
    const int32_t *values = weights_for(binder, step)->values;
    int16_t *weights = new_lerp_weights(binder, &stage->lerp.across, stage->width);
    for (int i = 0; i < table->outputs; i++)
        for (int c = 0; c < step->channels; c++) *weights++ = (int16_t)-values[2 * i + 1];

    const size_t bytes = 2 * (size_t)stage->width, padded = round_up(bytes, MAX_VECTOR_BYTES);
    int32_t *lefts = new_index(binder, (size_t)stage->width, 1);
    list_sources(lefts, step, 1);
    if (!has_windows(binder, input_of(binder, step))) {
        int32_t *pairs =
            allocate_table(binder->arena, &stage->lerp.gather.places, bytes, sizeof(int32_t));
        for (int x = 0; x < stage->width; x++)
            pairs[2 * x] = lefts[x], pairs[2 * x + 1] = lefts[x] + stage->step;
        return;
    }
    int32_t *index = new_index(binder, padded, 2);
    for (size_t x = 0; x < padded / 2; x++) { /* in the order that vector/gather.h explains */
        const int32_t left = 2 * lefts[min_int((int)x, stage->width - 1)];
        int32_t *word = index + x / 4 % 2 * padded + x / 8 * LANE_BYTES + x % 4 * 2;
        for (int byte = 0; byte < 2; byte++)
            word[byte] = left + byte, word[LANE_BYTES / 2 + byte] = left + 2 * stage->step + byte;
    }
    find_windows(&stage->lerp.gather, index, 2, padded, row_bytes_of(input_of(binder, step)),
                 binder->vector_bytes, binder->arena);
}

static bool is_swizzle(const Binder *binder, const Step *step)
{
    const Step *input = input_of(binder, step);
    return binder->vector_bytes && step->stage.type == U8 && within(step->channels, 3, 4)
           && within(step->stage.step, 3, 4) && step->pixels >= binder->vector_bytes / 2
           && keeps_places(step->table, input->pixels);
}

static void bind_swizzle(const Binder *binder, Stage *stage, const Step *step)
{
    uint8_t *order = allocate_table(binder->arena, &stage->gather.shuffles, LANE_BYTES, 1);
    for (int i = 0; i < LANE_BYTES; i++)
        order[i] =
            (uint8_t)(i / step->channels % 4 * stage->step + step->offsets[i % step->channels]);
    stage->op = OP_SWIZZLE;
}

void bind_gather(const Binder *binder, Stage *stage, const Step *step)
{
    if (is_swizzle(binder, step)) {
        bind_swizzle(binder, stage, step);
        return;
    }
    int32_t *index = new_index(binder, (size_t)gathered_bytes(stage), 1);
    list_sources(index, step, sample_bytes(stage->type));
    if (binder->vector_bytes)
        find_stride(&stage->gather, index, gathered_bytes(stage),
                    row_bytes_of(input_of(binder, step)));
    bind_windows(binder, stage, &stage->gather, step, index);
}

void bind_lerp_across(const Binder *binder, Stage *stage, const Step *step)
{
    if (input_of(binder, step)->stage.type == U8)
        bind_windows(binder, stage, &stage->lerp.gather, step,
                     lerp_bytes(binder, &stage->lerp, step));
    else
        bind_word_lerp(binder, stage, step);
}

/* Whether each pixel comes from the next two by two, in the same way. */
static bool halves(const Binder *binder, const Step *across, const Step *down)
{
    const int width = width_of(across);
    if (width_of(input_of(binder, across)) != 2 * width || width < MAX_VECTOR_BYTES
        || !tiles_a_lane(across))
        return false;
    const Shares *table = across->table;
    const int32_t *weights = weights_for(binder, across)->values,
                  *vertical = weights_for(binder, down)->values;
    bool is_regular = !(weights[0] & 0x1ff); /* the kernel halves them */
    for (int i = 0; i < table->outputs; i++)
        is_regular &= table->first[i] == 2 * i && weights[2 * i] == weights[0];
    for (int y = 0; y < down->stage.height; y++) is_regular &= vertical[2 * y] == 1 << 14;
    return is_regular;
}

/* Both lerps at once: straight from a plane of bytes, whose rows need no room in a ring. */
static void take_over_lerp_across(const Binder *binder, Stage *stage, const Step *down)
{
    const Step *across = input_of(binder, down), *read = input_of(binder, across);
    if (across->stage.op != OP_LERP_ACROSS || read->stage.op != OP_READ || read->stage.type != U8
        || !has_windows(binder, read) || width_of(across) != stage->width)
        return;
    const int32_t *first = stage->first.data;
    const bool skips_rows = read->stage.height >= 2 * stage->height;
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
    if (find_blocks(&fused, pairs, fused.lerp.across.data, row_bytes_of(read), binder->vector_bytes,
                    binder->arena))
        *stage = fused;
}

void bind_lerp_down(const Binder *binder, Stage *stage, const Step *step)
{
    const Weights *weights = weights_for(binder, step);
    int16_t *negated =
        allocate_table(binder->arena, &stage->lerp.down, (size_t)stage->height, sizeof(int16_t));
    for (int y = 0; y < stage->height; y++) negated[y] = (int16_t)-weights->values[2 * y + 1];
    stage->taps = 2, stage->lerp.shift = weights->shift - 15;
    if (!stage->dither.thresholds.bytes) take_over_lerp_across(binder, stage, step);
}
