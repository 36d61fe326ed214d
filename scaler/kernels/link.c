/* Checks a program once, so that the kernels need no checks: every index stays inside its row,
 * and every table is as long as its kernel expects. */
#include "program.h"

enum { MAX_HEIGHT = 1 << 14 };

static bool holds(const Table *table, uint64_t count, size_t item_bytes)
{
    return table->bytes == count * item_bytes;
}

static bool holds_indexes(const Table *table, uint64_t count, int64_t highest)
{
    if (!holds(table, count, sizeof(int32_t))) return false;
    bool valid = true;
    for (size_t i = 0; i < count; i++)
        valid &= within(((const int32_t *)table->data)[i], 0, highest);
    return valid;
}

static const char *check_sum(const Stage *stage, int outputs)
{
    const Sum *sum = &stage->sum;
    REQUIRE(
        holds(&sum->weights, (uint64_t)outputs * (uint64_t)weight_pitch(stage), sum->wide ? 4 : 2));
    REQUIRE(within(sum->shift, 0, sum->wide ? 62 : 31));
    REQUIRE(!sum->short_weights
            || (stage->input_type == U8 && stage->type == I16 && within(stage->taps, 1, 4)));
    REQUIRE(!is_float(stage->type) && !is_float(stage->input_type));
    REQUIRE(sum->wide || (is_narrow(stage->type) && is_narrow(stage->input_type)));
    return NULL;
}

static const char *check_floats(const Stage *stage, int outputs)
{
    const Table *tiles = &stage->floats.tiles;
    REQUIRE(is_float(stage->type) && stage->type == stage->input_type);
    REQUIRE(holds_indexes(tiles, tiles->bytes / sizeof(int32_t), stage->input_width - 4));
    REQUIRE(holds(&stage->floats.shares, (uint64_t)outputs * (uint64_t)stage->taps,
                  (size_t)sample_bytes(stage->type)));
    return NULL;
}

static const char *check_pairs(const Stage *stage, int lanes)
{
    const int32_t *runs = stage->pairs.runs.data, *first = stage->first.data;
    const size_t count = stage->pairs.runs.bytes / sizeof *runs;
    REQUIRE(stage->type == F32 && stage->input_type == F32 && stage->taps == 2
            && count % (size_t)lanes == 0);
    REQUIRE(holds(&stage->pairs.shares, 2 * (uint64_t)stage->width, sizeof(float)));
    REQUIRE(holds_indexes(&stage->pairs.runs, count, stage->width - 4)
            && within(stage->pairs.rest, 0, stage->width));
    for (size_t i = 0; i < count; i++) {
        REQUIRE(stage->step > 1 ? first[runs[i]] + stage->step + 4 <= stage->input_width
                                : runs[i] == 4 * (int)i);
        for (int c = 0; c < 4 && stage->step == 1; c++)
            REQUIRE(first[runs[i] + c] + 4 <= stage->input_width);
    }
    return NULL;
}

static const char *check_loads(const Stage *stage, const Gather *gather, size_t lanes,
                               int vector_bytes)
{
    const bool spreads = gather->reach != LANE;
    const int last = stage->input_width * sample_bytes(stage->input_type) - (int)gather->reach;
    REQUIRE(vector_bytes && within(gather->windows, 1, LANE_BYTES));
    REQUIRE(!spreads
            || (vector_bytes == MAX_VECTOR_BYTES
                && (gather->reach == ONE_VECTOR || gather->reach == TWO_VECTORS)));
    REQUIRE(holds_indexes(&gather->offsets, spreads ? lanes * LANE_BYTES / MAX_VECTOR_BYTES : lanes,
                          last));
    REQUIRE(!spreads || holds(&gather->spreads, lanes, LANE_BYTES / 4));
    return NULL;
}

static const char *check_gather(const Stage *stage, const Gather *gather, int vector_bytes)
{
    const int row_bytes = stage->input_width * sample_bytes(stage->input_type);
    const bool lerps_words = stage->op == OP_LERP_ACROSS && stage->input_type != U8;
    if (gather->stride) {
        const int count = gathered_bytes(stage);
        REQUIRE((gather->stride == 2 || gather->stride == 4) && count >= vector_bytes);
        REQUIRE(within(gather->start, 0,
                       (row_bytes / gather->stride - count + 1) * gather->stride - 1));
    }
    if (!gather->windows) {
        REQUIRE(holds_indexes(&gather->places, (uint64_t)gathered_bytes(stage),
                              (row_bytes >> lerps_words) - 1));
        return NULL;
    }
    const size_t lanes = ((size_t)gather->windows << lerps_words) * gathered_lanes(stage);
    REQUIRE(holds(&gather->shuffles, lanes, LANE_BYTES));
    return check_loads(stage, gather, lanes, vector_bytes);
}

static const char *check_permuted_sum(const Stage *stage, const Stage *input, int vector_bytes)
{
    const Sum *sum = &stage->sum;
    REQUIRE(vector_bytes == MAX_VECTOR_BYTES && input->plane < 0 && input->type == I16
            && is_narrow(stage->type));
    REQUIRE(within(sum->permuted.pairs, 1, (RING_SLACK - 2 * MAX_VECTOR_BYTES) / 4)
            && within(sum->shift, 0, 31));
    const size_t vectors = round_up((size_t)stage->width, 32) / 16;
    REQUIRE(holds_indexes(&sum->permuted.offsets, vectors, 2 * input->width));
    REQUIRE(holds(&sum->permuted.spreads, vectors, 16));
    REQUIRE(holds(&sum->weights, vectors * (size_t)sum->permuted.pairs, MAX_VECTOR_BYTES));
    return NULL;
}

static const char *check_halving(const Stage *stage, const Stage *input)
{
    const int from = stage->sum.regular.from, to = stage->sum.regular.to;
    REQUIRE(input->plane < 0 && input->type == I16 && !stage->sum.wide && stage->batch == 1);
    REQUIRE(stage->step == 1 || stage->step == 2 || stage->step == 4);
    REQUIRE(to <= stage->width && within(from, 0, (int64_t)to - MAX_VECTOR_BYTES));
    REQUIRE(((const int32_t *)stage->first.data)[from] + 2 * (to - from)
                + (stage->taps - 2) * stage->step
            <= input->width);
    return NULL;
}

static const char *check_horizontal(const Stage *stage, const Stage *input, int vector_bytes)
{
    REQUIRE(stage->input_count == 1 && stage->height == input->height);
    if (stage->op == OP_GATHER) return check_gather(stage, &stage->gather, vector_bytes);
    if (stage->op == OP_LERP_ACROSS) {
        REQUIRE(sample_bytes(input->type) <= 2 && stage->type == I16);
        REQUIRE(within(stage->lerp.cast.right, 0, 15) && within(stage->lerp.cast.left, 0, 15));
        REQUIRE(within(stage->lerp.cast.high, 0, INT16_MAX));
        REQUIRE(holds(&stage->lerp.across, gathered_lanes(stage), LANE_BYTES));
        return check_gather(stage, &stage->lerp.gather, vector_bytes);
    }
    if (stage->op == OP_SUM_ACROSS && stage->sum.permuted.pairs)
        return check_permuted_sum(stage, input, vector_bytes);
    REQUIRE(stage->taps >= 1 && stage->step >= 1);
    REQUIRE(holds_indexes(&stage->first, (uint64_t)stage->width,
                          input->width - 1 - (int64_t)(stage->taps - 1) * stage->step));
    if (stage->op == OP_FLOAT_PAIRS) return check_pairs(stage, vector_bytes / LANE_BYTES);
    if (stage->op == OP_FLOAT_ACROSS) return check_floats(stage, stage->width);
    const char *fault = stage->op == OP_SUM_HALVED ? check_halving(stage, input) : NULL;
    return fault ? fault : check_sum(stage, stage->width);
}

static const char *check_vertical(const Stage *stage, const Stage *input)
{
    REQUIRE(stage->input_count == 1 && stage->width == input->width && stage->taps >= 1);
    REQUIRE(holds_indexes(&stage->first, (uint64_t)stage->height, input->height - stage->taps));
    if (stage->op == OP_SUM_FOLDED) {
        REQUIRE(input->op == OP_READ && stage->type == I16 && !stage->sum.wide);
        REQUIRE(within(stage->taps, 3, MOST_FOLDED) && stage->width >= MAX_VECTOR_BYTES);
    }
    if (stage->op == OP_SUM_DOWN || stage->op == OP_SUM_FOLDED)
        return check_sum(stage, stage->height);
    if (stage->op == OP_FLOAT_DOWN) return check_floats(stage, stage->height);
    if (stage->op == OP_PICK) {
        REQUIRE(stage->type == input->type);
    } else {
        REQUIRE(stage->taps == 2 && input->type == I16 && is_narrow(stage->type)
                && within(stage->lerp.shift, 0, 7));
        REQUIRE(holds(&stage->lerp.down, (uint64_t)stage->height, sizeof(int16_t)));
    }
    return NULL;
}

static const char *check_both_lerps(const Stage *stage, const Stage *input, int vector_bytes)
{
    const Lerp *lerp = &stage->lerp;
    REQUIRE(stage->input_count == 1 && input->op == OP_READ && input->type == U8
            && is_narrow(stage->type) && stage->taps == 2);
    REQUIRE(holds_indexes(&stage->first, (uint64_t)stage->height, input->height - 2));
    REQUIRE(holds(&lerp->down, (uint64_t)stage->height, sizeof(int16_t)));
    REQUIRE(stage->op != OP_HALVE || (stage->type == U8 && input->width >= 2 * stage->width));
    if (stage->op == OP_LERP_STRIPS) {
        const int32_t *first = stage->first.data;
        for (int y = 1; y < stage->height; y++) REQUIRE(within(first[y] - first[y - 1], 0, 2));
        REQUIRE(lerp->gather.windows == 1 && lerp->gather.reach != TWO_VECTORS);
    }
    const int block = block_width(stage, vector_bytes);
    const size_t width = round_up((size_t)stage->width, (size_t)block),
                 bytes = 2 * width * (size_t)lerp->gather.windows;
    REQUIRE(stage->width >= block);
    REQUIRE(!lerp->shares_loads || (stage->op == OP_LERP_STRIPS && stage->type == U8));
    REQUIRE(holds(&lerp->gather.shuffles, bytes, 1) && holds(&lerp->across, width, 2));
    return check_loads(stage, &lerp->gather, bytes / LANE_BYTES >> lerp->shares_loads,
                       vector_bytes);
}

static const char *check_pixel_mix(const Stage *stage, const Stage *input)
{
    const PixelMix *mix = &stage->pixels;
    REQUIRE(within(stage->input_count, 2, 3) && input->type == I16 && stage->type == U8
            && stage->height == input->height);
    REQUIRE(within(mix->channels, 3, 4) && stage->width == mix->channels * input->width);
    REQUIRE(holds(&mix->weights, 8, sizeof(int16_t))
            && holds(&mix->roundings, (uint64_t)mix->channels, 2 * sizeof(int32_t)));
    for (int c = 0; c < mix->channels; c++)
        REQUIRE(within(((const int32_t *)mix->roundings.data)[2 * c + 1], 0, 31));
    return NULL;
}

static const char *check_packed_mix(const Stage *stage, const Stage *input)
{
    REQUIRE(stage->input_count == 1 && input->type == U8 && stage->height == input->height);
    REQUIRE(within(stage->taps, 3, 4) && input->width == stage->taps * stage->width
            && !stage->sum.wide);
    return check_sum(stage, 1);
}

static const char *check_swizzle(const Stage *stage, const Stage *input, int vector_bytes)
{
    REQUIRE(input->type == U8 && stage->type == U8 && stage->height == input->height);
    REQUIRE(within(stage->step, 3, 4) && holds(&stage->gather.shuffles, LANE_BYTES, 1));
    const int pixels = input->width / stage->step;
    REQUIRE(pixels >= vector_bytes / 2
            && (stage->width == 3 * pixels || stage->width == 4 * pixels));
    return NULL;
}

static const char *check_tone_map(const Stage *stage, const Stage *input)
{
    REQUIRE(stage->input_count == 3 && !is_float(input->type) && stage->type == I16
            && stage->height == input->height && stage->width == 3 * input->width);
    REQUIRE(holds(&stage->tone.tables, 1, sizeof(ToneTables)));
    REQUIRE(!stage->tone.display_gain.bytes
            || holds(&stage->tone.display_gain, LIGHT_PLACES, sizeof(float)));
    return NULL;
}

static const char *check_look_up(const Stage *stage, const Stage *input)
{
    const LookUp *look_up = &stage->look_up;
    const int channels = look_up->channels, step = look_up->step;
    REQUIRE(stage->input_count == 1 && input->type == U8
            && (stage->type == U16 || stage->type == I32) && stage->height == input->height);
    REQUIRE((step == 1 || step == 3) && (channels == 1 || channels == step));
    REQUIRE(within(look_up->offset, 0, step - channels)
            && stage->width * step == input->width * channels);
    REQUIRE(!look_up->formula.bytes
            || (input->plane < 0 && stage->type == I32
                && holds(&look_up->formula, (uint64_t)channels, 2 * sizeof(float))));
    REQUIRE(holds(&look_up->values, 256 * (uint64_t)channels, (size_t)sample_bytes(stage->type)));
    return NULL;
}

static const char *check_transfer(const Stage *stage, const Transfer *transfer)
{
    REQUIRE(stage->input_count == 1 && stage->type != F64 && stage->input_type != F64);
    REQUIRE(transfer->input_white > 0 && within(transfer->white, 1, UINT16_MAX));
    REQUIRE(!transfer->curve.bytes || holds(&transfer->curve, CURVE_LINES, 2 * sizeof(float)));
    REQUIRE(!transfer->of_levels.bytes
            || (is_narrow(stage->input_type) && stage->type == F32
                && holds(&transfer->of_levels, TABLED_LEVELS, sizeof(float))));
    return NULL;
}

static const char *check_pointwise(const Stage *stage, const Stage *input)
{
    REQUIRE(stage->height == input->height);
    REQUIRE(stage->width == input->width * (stage->op == OP_INTERLEAVE ? stage->input_count : 1));
    switch (stage->op) {
    case OP_MIX: REQUIRE(stage->taps == stage->input_count); return check_sum(stage, 1);
    case OP_INTERLEAVE:
        REQUIRE(stage->input_count >= 2 && stage->type == input->type && stage->type != F64);
        return NULL;
    case OP_SHIFT:
        REQUIRE(stage->input_count == 1 && within(stage->shift.bits, -15, 15));
        REQUIRE(sample_bytes(stage->type) == 2 && sample_bytes(input->type) <= 2);
        REQUIRE(input->type != U8 || stage->shift.bits <= 0);
        return NULL;
    case OP_COPY: REQUIRE(stage->type == input->type); return NULL;
    case OP_TRANSFER: return check_transfer(stage, &stage->transfer);
    case OP_DITHER:
        REQUIRE(stage->input_count == 1 && (input->type == I16 || input->type == I32)
                && is_narrow(stage->type));
        REQUIRE(stage->dither.thresholds.bytes && within(stage->dither.bits, 0, 15)
                && within(stage->dither.high, 0, 1 << 24));
        return NULL;
    default:
        REQUIRE(stage->input_count == 2);
        if (stage->op == OP_MULTIPLY && stage->type == U16)
            REQUIRE(input->type == U8);
        else
            REQUIRE((stage->type == I32 || stage->type == F32) && input->type == stage->type);
        return NULL;
    }
}

static const char *check_place(const Stage *stage, const Shapes *planes)
{
    if (stage->plane < 0) {
        REQUIRE(stage->op != OP_READ);
        REQUIRE(within(stage->ring, 1, MAX_HEIGHT) && (stage->ring & (stage->ring - 1)) == 0);
        return NULL;
    }
    REQUIRE(stage->plane < planes->count && within(stage->group, 0, MAX_PLANES - 1));
    if (stage->op == OP_READ)
        REQUIRE(stage->y == 0
                && holds_indexes(&stage->first, (uint64_t)stage->height,
                                 (int64_t)planes->rows[stage->plane] - 1));
    else
        REQUIRE(within(stage->y, 0, (int64_t)planes->rows[stage->plane] - stage->height));
    REQUIRE(within(stage->x, 0,
                   (int64_t)planes->row_bytes[stage->plane] / sample_bytes(stage->type)
                       - stage->width));
    return NULL;
}

static const char *link_stage(Program *program, int id)
{
    Stage *stage = &program->stages[id];
    REQUIRE(within(stage->op, 0, OP_COUNT - 1) && within(stage->type, 0, SAMPLE_TYPE_COUNT - 1));
    REQUIRE(within(stage->width, 1, MAX_WIDTH) && within(stage->height, 1, MAX_HEIGHT));
    REQUIRE(within(stage->taps, 0, MAX_HEIGHT) && within(stage->batch, 1, MAX_BATCH));
    REQUIRE(!stage->dither.thresholds.bytes
            || holds(&stage->dither.thresholds, DITHER_ROWS * DITHER_PITCH, sizeof(int16_t)));
    REQUIRE(stage->op == OP_READ || program->backend.kernels[stage->op]);
    const char *fault =
        check_place(stage, stage->op == OP_READ ? &program->source : &program->output);
    if (fault || stage->op == OP_READ) return fault;

    const Stage *input = stage; /* a mix of nothing is a constant */
    for (int k = 0; k < stage->input_count; k++) {
        REQUIRE(within(stage->inputs[k], 0, id - 1));
        const Stage *other = &program->stages[stage->inputs[k]];
        if (k == 0) input = other;
        REQUIRE(other->plane < 0 || other->op == OP_READ);
        const int channels = k && stage->op == OP_MIX_PIXELS && stage->input_count == 2 ? 2 : 1;
        REQUIRE(other->type == input->type && other->width == channels * input->width
                && other->height == input->height);
    }
    stage->input_type = input->type;
    stage->input_width = input->width;
    if (is_cramped(stage, input->width, program->backend.vector_bytes)) {
        REQUIRE(stage->plane < 0);
        for (int k = 0; k < stage->input_count; k++)
            REQUIRE(program->stages[stage->inputs[k]].plane < 0);
    }

    switch (stage->op) {
    case OP_GATHER:
    case OP_LERP_ACROSS:
    case OP_SUM_ACROSS:
    case OP_SUM_HALVED:
    case OP_FLOAT_ACROSS:
    case OP_FLOAT_PAIRS: return check_horizontal(stage, input, program->backend.vector_bytes);
    case OP_PICK:
    case OP_LERP_DOWN:
    case OP_SUM_DOWN:
    case OP_SUM_FOLDED:
    case OP_FLOAT_DOWN: return check_vertical(stage, input);
    case OP_LERP_BOTH:
    case OP_LERP_STRIPS:
    case OP_HALVE: return check_both_lerps(stage, input, program->backend.vector_bytes);
    case OP_TONE_MAP: return check_tone_map(stage, input);
    case OP_LOOK_UP: return check_look_up(stage, input);
    case OP_MIX_PIXELS: return check_pixel_mix(stage, input);
    case OP_MIX_PACKED: return check_packed_mix(stage, input);
    case OP_SWIZZLE: return check_swizzle(stage, input, program->backend.vector_bytes);
    default: return check_pointwise(stage, input);
    }
}

const char *link_program(Program *program)
{
    for (int id = 0; id < program->stage_count; id++) {
        const char *fault = link_stage(program, id);
        if (fault) return fault;
    }
    return NULL;
}
