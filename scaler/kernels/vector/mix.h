/* Mixes: a row of a colour matrix, a change of depth, or a constant. */

static void fill_rows(const Stage *stage, const Rows *rows)
{
    const ptrdiff_t bytes = gathered_bytes(stage);
    const int32_t level = (int32_t)(stage->sum.bias >> stage->sum.shift);
    const int32_t value = max_int(stage->sum.low, min_int(level, stage->sum.high));
    const Vector values = stage->type == I32
                              ? splat32(value)
                              : splat((int16_t)(stage->type == U8 ? value * 0x101 : value));
    for (int r = 0; r < rows->count; r++) {
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(at, VECTOR_BYTES, bytes) store(out + at, values);
    }
}

INLINE void mix_rows(const Stage *stage, const Rows *rows, int pairs, SampleType input_type,
                     SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t taps = stage->taps, width = stage->width, ahead = rows->out_ahead;
    WeightPair weights[2];
    for (int k = 0; k < pairs; k++)
        weights[k] = load_weights((const int16_t *)stage->sum.weights.data + 2 * k);
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in[MAX_INPUTS];
        uint8_t *out = rows->out[r];
        for (int k = 0; k < 2 * pairs; k++) in[k] = rows->in[r * taps + (k < taps ? k : 0)];
        FOR_BLOCKS(x, VECTOR_BYTES, width) {
            SumBlock sums = {rounding.start, rounding.start};
            for (int k = 0; k < pairs; k++)
                add_block(&sums, load_pairs(in[2 * k], in[2 * k + 1], input_type, x), weights[k]);
            store_sums(out, ahead, x, sums, &rounding, input_type, type);
        }
    }
}

/* A change of depth multiplies by a power of two, which needs no more than 16 bits. */
typedef struct {
    int bits; /* to the left */
    int high; /* no greater input gives another result */
} Rescale;

static bool find_rescale(const Stage *stage, Rescale *found)
{
    const Sum *sum = &stage->sum;
    const int weight = *(const int16_t *)sum->weights.data;
    if (stage->taps != 1 || weight <= 0 || weight & (weight - 1)
        || sum->bias != (int64_t)1 << sum->shift >> 1 || sum->shift > 29 || sum->low < 0
        || sum->high > INT16_MAX)
        return false;
    const int bits = __builtin_ctz((unsigned)weight) - sum->shift, left = max_int(bits, 0);
    *found = (Rescale){bits, (max_int(sum->high, 0) + (1 << left) - 1) >> left};
    return bits > -16 && found->high << left <= INT16_MAX;
}

INLINE void rescale_rows(const Stage *stage, const Rows *rows, Rescale rescale, bool is_left,
                         SampleType input_type, SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const Vector unit = splat((int16_t)(is_left ? 0 : 1 << (15 + rescale.bits))),
                 high = splat((int16_t)rescale.high);
    const ptrdiff_t width = stage->width, ahead = rows->out_ahead;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, VECTOR_BYTES, width) {
            Vector words[2];
            for (int i = 0; i < 2; i++) {
                const ptrdiff_t at = x + i * WORDS;
                const Vector given = input_type == U8 ? load_widened(in + at) : load(in + 2 * at);
                words[i] = limited(is_left ? shift_left(clamp(given, splat(0), high), rescale.bits)
                                           : multiply_rounded(given, unit),
                                   &rounding, type);
            }
            store_block(out, ahead, type, x, words[0], words[1]);
        }
    }
}

INLINE void mix_unrolled(const Stage *stage, const Rows *rows, SampleType input_type,
                         SampleType type)
{
    Rescale rescale;
    if (find_rescale(stage, &rescale))
        rescale.bits >= 0 ? rescale_rows(stage, rows, rescale, true, input_type, type)
                          : rescale_rows(stage, rows, rescale, false, input_type, type);
    else
        stage->taps <= 2 ? mix_rows(stage, rows, 1, input_type, type)
                         : mix_rows(stage, rows, 2, input_type, type);
}

static void mix_vector(const Stage *stage, const Rows *rows)
{
    if (!stage->taps)
        fill_rows(stage, rows);
    else if (stage->sum.wide)
        row_by_row(wide_down_vector, stage, rows);
    else if (stage->input_type == U8)
        stage->type == U8 ? mix_unrolled(stage, rows, U8, U8) : mix_unrolled(stage, rows, U8, I16);
    else
        stage->type == U8 ? mix_unrolled(stage, rows, I16, U8)
                          : mix_unrolled(stage, rows, I16, I16);
}

/* By the bytes of a pixel: its first two as words, and its last one or two. */
enum { O = 0x80 };
static const uint8_t PIXEL_PAIRS[2][2][LANE_BYTES] = {
    {{0, O, 1, O, 3, O, 4, O, 6, O, 7, O, 9, O, 10, O},
     {2, O, O, O, 5, O, O, O, 8, O, O, O, 11, O, O, O}},
    {{0, O, 1, O, 4, O, 5, O, 8, O, 9, O, 12, O, 13, O},
     {2, O, 3, O, 6, O, 7, O, 10, O, 11, O, 14, O, 15, O}},
};

INLINE void mix_packed_rows(const Stage *stage, const Rows *rows, int step, SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t width = stage->width, ahead = rows->out_ahead, in_ahead = rows->in_ahead;
    Vector orders[2];
    WeightPair weights[2];
    for (int k = 0; k < 2; k++) {
        orders[k] = load_each_lane(PIXEL_PAIRS[step - 3][k]);
        weights[k] = load_weights((const int16_t *)stage->sum.weights.data + 2 * k);
    }
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, VECTOR_BYTES, width) {
            Vector words[2];
            for (int i = 0; i < 2; i++) {
                Vector pixels[2];
                Sums sums = rounding.start;
                prefetch(in + step * (x + i * WORDS), in_ahead, step * WORDS);
                load_packed(pixels, in + step * (x + i * WORDS), step);
                for (int k = 0; k < 2; k++)
                    add_pair(&sums,
                             pair_neighbors(shuffle(pixels[0], orders[k]),
                                            shuffle(pixels[1], orders[k])),
                             weights[k]);
                words[i] =
                    limited(neighbors_in_order(finish(sums, rounding.shift)), &rounding, type);
            }
            store_block(out, ahead, type, x, words[0], words[1]);
        }
    }
}

static void mix_packed_vector(const Stage *stage, const Rows *rows)
{
    if (stage->taps == 3)
        stage->type == U8 ? mix_packed_rows(stage, rows, 3, U8)
                          : mix_packed_rows(stage, rows, 3, I16);
    else
        stage->type == U8 ? mix_packed_rows(stage, rows, 4, U8)
                          : mix_packed_rows(stage, rows, 4, I16);
}
