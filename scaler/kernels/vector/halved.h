/* The horizontal sum at exactly half the width. Away from the edges, every output has the same
 * weights and starts two pixels after the last, so one load holds a pair of taps for each. No row
 * is turned on its side. */

static void sum_edge(const Stage *stage, const loose_i16 *in, uint8_t *out, int from, int to)
{
    const int32_t *first = stage->first.data;
    for (int x = from; x < to; x++) {
        const int16_t *weights = (const int16_t *)stage->sum.weights.data + x * weight_pitch(stage);
        uint32_t sum = (uint32_t)stage->sum.bias;
        for (int k = 0; k < stage->taps; k++)
            sum += (uint32_t)(in[first[x] + k * stage->step] * weights[k]);
        const int32_t result =
            min_int(max_int((int32_t)sum >> stage->sum.shift, stage->sum.low), stage->sum.high);
        store_samples(out, stage->type, x, 1, &result, 1);
    }
}

INLINE void sum_halved_row(const Stage *stage, const Rows *rows, int pairs, int channels,
                           SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t from = stage->sum.regular.from, ahead = rows->out_ahead;
    const int16_t *weights = (const int16_t *)stage->sum.weights.data + from * 2 * pairs;
    const uint8_t *in = rows->in[0] + 2 * ((const int32_t *)stage->first.data)[from];
    uint8_t *out = rows->out[0] + from * sample_bytes(type);
    FOR_BLOCKS(x, VECTOR_BYTES, stage->sum.regular.to - from) {
        SumBlock sums = {rounding.start, rounding.start};
        for (ptrdiff_t k = 0; k < pairs; k++) {
            const uint8_t *taps = in + 4 * (x + k * channels);
            add_block(&sums,
                      (PairBlock){load_neighbors(taps, channels),
                                  load_neighbors(taps + 2 * VECTOR_BYTES, channels)},
                      load_weights(weights + 2 * k));
        }
        const Vector left = neighbors_in_order(finish(sums.first, rounding.shift)),
                     right = neighbors_in_order(finish(sums.second, rounding.shift));
        store_block(out, ahead, type, x, limited(left, &rounding, type),
                    limited(right, &rounding, type));
    }
}

INLINE void sum_halved_unrolled(const Stage *stage, const Rows *rows, int channels)
{
    const int pairs = weight_pitch(stage) / 2;
    if (stage->type != U8)
        sum_halved_row(stage, rows, pairs, channels, I16);
    else
        pairs == 2 ? sum_halved_row(stage, rows, 2, channels, U8)
                   : sum_halved_row(stage, rows, pairs, channels, U8);
}

static void sum_halved_vector(const Stage *stage, const Rows *rows)
{
    stage->step == 1   ? sum_halved_unrolled(stage, rows, 1)
    : stage->step == 2 ? sum_halved_unrolled(stage, rows, 2)
                       : sum_halved_unrolled(stage, rows, 4);
    sum_edge(stage, (const loose_i16 *)rows->in[0], rows->out[0], 0, stage->sum.regular.from);
    sum_edge(stage, (const loose_i16 *)rows->in[0], rows->out[0], stage->sum.regular.to,
             stage->width);
}
