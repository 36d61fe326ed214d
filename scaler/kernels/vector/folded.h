/* The vertical sum at a whole-number ratio. Rows then have equal weights two by two, and are added
 * before they are weighed; a middle row is added to itself. A batch of output rows shares most of
 * its input, so it advances together, a block at a time, while that is in the first cache. */

static bool folds(const int16_t *weights, int taps, int pitch, int count)
{
    for (int k = 0; k < taps / 2; k++)
        if (weights[k] != weights[taps - 1 - k]) return false;
    return (taps % 2 == 0 || weights[taps / 2] % 2 == 0)
           && !memcmp(weights, weights + pitch, (size_t)((count - 1) * pitch) * 2);
}

/* Whether each of the saturated sums that were ORed together is sure to be exact. */
INLINE bool stayed_small(Vector sums) { return !has_bits(both(sums, splat(-0x4000))); }

INLINE PairBlock fold_four(const uint8_t *const *top, const uint8_t *const *bottom, ptrdiff_t at,
                           SampleType type, Vector *seen)
{
    Vector low[2], high[2];
    for (int i = 0; i < 2; i++) {
        const uint8_t *a = top[i] + at, *b = bottom[-i] + at;
        if (type == U8) {
            add_bytes(load(a), load(b), &low[i], &high[i]);
        } else {
            low[i] = add_saturated(load(a), load(b));
            high[i] = add_saturated(load(a + VECTOR_BYTES), load(b + VECTOR_BYTES));
            *seen = either(*seen, either(low[i], high[i]));
        }
    }
    return (PairBlock){pair_words(low[0], low[1]), pair_words(high[0], high[1])};
}

/* Fails if words have junk above their depth. */
INLINE bool sum_folded_rows(const Stage *stage, const Rows *rows, const int16_t *weights, int pairs,
                            SampleType input_type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t in_ahead = rows->in_ahead, size = sample_bytes(input_type);
    const int taps = stage->taps, pitch = weight_pitch(stage), count = rows->count;
    const uint8_t *const *all = rows->in;
    uint8_t *const *out = rows->out;
    int16_t halves[MOST_FOLDED / 2] = {0};
    for (int k = 0; 2 * k < taps; k++)
        halves[k] = (int16_t)(2 * k + 1 == taps ? weights[k] / 2 : weights[k]);

    Vector seen = splat(0);
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        const uint8_t *const *in = all;
        for (int r = 0; r < count; r++, in += pitch) {
            SumBlock sums = {rounding.start, rounding.start};
            for (ptrdiff_t k = 0; k < 2 * pairs; k += 2)
                add_block(&sums, fold_four(in + k, in + taps - 1 - k, x * size, input_type, &seen),
                          load_weights(halves + k));
            for (int k = 1; k <= FRESH_ROWS; k++)
                prefetch(in[taps - k] + x * size, in_ahead, VECTOR_BYTES * (int)size);
            Vector left = finish(sums.first, rounding.shift),
                   right = finish(sums.second, rounding.shift);
            if (input_type == U8) zip_lanes(left, right, &left, &right);
            store(out[r] + 2 * x, limited(left, &rounding, I16));
            store(out[r] + 2 * x + VECTOR_BYTES, limited(right, &rounding, I16));
        }
    }
    return input_type == U8 || stayed_small(seen);
}

INLINE bool sum_folded_unrolled(const Stage *stage, const Rows *rows, const int16_t *weights,
                                SampleType input_type)
{
    const int pairs = (stage->taps + 3) / 4;
    switch (pairs) {
    case 2: return sum_folded_rows(stage, rows, weights, 2, input_type);
    case 3: return sum_folded_rows(stage, rows, weights, 3, input_type);
    default: return sum_folded_rows(stage, rows, weights, pairs, input_type);
    }
}

static void sum_folded_vector(const Stage *stage, const Rows *rows)
{
    const int16_t *weights =
        (const int16_t *)stage->sum.weights.data + rows->y * weight_pitch(stage);
    if (folds(weights, stage->taps, weight_pitch(stage), rows->count)
        && (stage->input_type == U8 ? sum_folded_unrolled(stage, rows, weights, U8)
                                    : sum_folded_unrolled(stage, rows, weights, I16)))
        return;
    for (int r = 0; r < rows->count; r++) /* as at the picture's edges */
        sum_down_vector(stage, &(Rows){.in = rows->in + r * weight_pitch(stage),
                                       .out = rows->out + r,
                                       .y = rows->y + r,
                                       .count = 1});
}
