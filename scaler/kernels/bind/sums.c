/* Binds the weighted sums of integers. */
#include "binder.h"

enum { LEAST_FOLDED = 7 }; /* fewer taps stay in registers anyway */

static void bind_rounding(Sum *sum, const Step *step, const Weights *weights)
{
    sum->low = step->low;
    sum->high = step->high;
    sum->shift = weights->shift;
    sum->bias = sum->shift > 0 && sum->shift < 63 ? (int64_t)1 << (sum->shift - 1) : 0;
}

/* The samples of a plan have at most 27 bits once they are shifted, so their differences fit. */
static bool is_wide_lerp(const Step *step, SampleType input_type, const Weights *weights)
{
    const Shares *table = step->table;
    const bool has_types =
        (input_type == U16 || input_type == I32)
        && (step->stage.type == I32
            || (step->stage.type == U16 && step->low == 0 && step->high == UINT16_MAX));
    bool is_so = weights->wide && table->taps == 2 && has_types;
    for (const int32_t *pair = weights->values;
         is_so && pair < weights->values + 2 * table->outputs; pair += 2)
        is_so = (pair[0] | pair[1]) >= 0 && (int64_t)pair[0] + pair[1] == 1 << WIDE_BITS;
    return is_so && within(weights->shift - WIDE_BITS, input_type == U16 ? -8 : 0, 16);
}

/* Each output's weights stand `repeat` times. */
static void bind_sum(const Binder *binder, Stage *stage, const Step *step, int repeat)
{
    const Shares *table = step->table;
    const Weights *weights = weights_for(binder, step);
    bind_rounding(&stage->sum, step, weights);
    stage->taps = table->taps, stage->sum.wide = weights->wide;
    stage->sum.is_lerp = is_wide_lerp(step, input_of(binder, step)->stage.type, weights);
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

/* Whether most of a row of words shrinks by exactly half, each pixel in the same way. Notes which
 * part. */
static bool find_halving(const Binder *binder, Stage *stage, const Step *step)
{
    const Stage *input = &input_of(binder, step)->stage;
    const Shares *table = step->table;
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

void bind_sum_across(const Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = step->table;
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
    keep_sources(binder, stage, step);
}

/* Whether it shrinks a plane to words by a whole number, going by its middle rows. */
static bool folds(const Binder *binder, const Stage *stage, const Step *step)
{
    const Step *input = input_of(binder, step);
    if (!binder->vector_bytes || stage->sum.wide || input->stage.op != OP_READ || stage->type != I16
        || stage->width < MAX_VECTOR_BYTES || input->stage.height < 2 * stage->height
        || stage->taps < LEAST_FOLDED || stage->taps > MOST_FOLDED)
        return false;
    const int taps = stage->taps;
    const int32_t *middle = weights_for(binder, step)->values + stage->height / 2 * taps;
    for (int k = 0; k < taps * min_int(2, stage->height - stage->height / 2); k++)
        if (middle[k] != middle[taps - 1 - k % taps]) return false;
    return true;
}

void bind_sum_down(const Binder *binder, Stage *stage, const Step *step)
{
    const Shares *table = step->table;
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
