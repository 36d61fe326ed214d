/* The vertical passes. Each step takes VECTOR_BYTES samples, which is two vectors of 16-bit values.
 */

enum { LERP_ROWS = 4, HELD_PAIRS = 3, SHORT_PAIRS = 2 };

/* Writes output rows that lie between two input rows while those are in registers. */
INLINE void lerp_down_rows(const Stage *stage, const Rows *rows, int first, int count,
                           SampleType type, bool dithers)
{
    const int16_t *thresholds[LERP_ROWS];
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    const ptrdiff_t ahead = rows->out_ahead;
    const int shift = stage->lerp.shift;
    const Vector unit = splat((int16_t)(shift ? 1 << (15 - shift) : 0));
    uint8_t *out[LERP_ROWS];
    Vector weights[LERP_ROWS];
    for (int r = 0; r < count; r++) {
        out[r] = rows->out[first + r];
        if (dithers) thresholds[r] = thresholds_at(&stage->dither, rows->y + first + r, 0);
        weights[r] = splat(((const int16_t *)stage->lerp.down.data)[rows->y + first + r]);
    }
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        Vector left = load(above + 2 * x), right = load(above + 2 * x + VECTOR_BYTES);
        const Vector left_drop = subtract(left, load(below + 2 * x));
        const Vector right_drop = subtract(right, load(below + 2 * x + VECTOR_BYTES));
        if (type == U8 && !dithers) left = ready_to_round(left), right = ready_to_round(right);
        for (int r = 0; r < count; r++) {
            const Vector a = lerp(left, left_drop, weights[r]),
                         b = lerp(right, right_drop, weights[r]);
            if (dithers) {
                const int16_t *own = thresholds[r] + (uint32_t)x % DITHER_PERIOD;
                store_block(out[r], ahead, U8, x, dithered(a, own, 7), dithered(b, own + WORDS, 7));
            } else if (type == U8) {
                prefetch(out[r] + x, ahead, VECTOR_BYTES);
                store(out[r] + x, pack_levels(a, b));
            } else if (shift) {
                store_block(out[r], ahead, type, x, multiply_rounded(a, unit),
                            multiply_rounded(b, unit));
            } else {
                store_block(out[r], ahead, type, x, a, b);
            }
        }
    }
}

INLINE void lerp_down_unrolled(const Stage *stage, const Rows *rows, SampleType type, bool dithers)
{
    for (int first = 0; first < rows->count; first += LERP_ROWS) switch (rows->count - first) {
        case 1: lerp_down_rows(stage, rows, first, 1, type, dithers); break;
        case 2: lerp_down_rows(stage, rows, first, 2, type, dithers); break;
        case 3: lerp_down_rows(stage, rows, first, 3, type, dithers); break;
        default: lerp_down_rows(stage, rows, first, LERP_ROWS, type, dithers);
        }
}

static void lerp_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->type == U8 && stage->dither.thresholds.bytes)
        lerp_down_unrolled(stage, rows, U8, true);
    else if (stage->type == U8)
        lerp_down_unrolled(stage, rows, U8, false);
    else
        lerp_down_unrolled(stage, rows, I16, false);
}

/* Two rows' samples at one block, ready to be weighed; and the block's sums. */
typedef struct {
    Pair first, second;
} PairBlock;

typedef struct {
    Sums first, second;
} SumBlock;

INLINE PairBlock load_pairs(const uint8_t *a, const uint8_t *b, SampleType type, ptrdiff_t x)
{
    PairBlock block;
    if (type == U8) {
        pair_bytes(load(a + x), load(b + x), &block.first, &block.second);
    } else {
        block.first = pair_words(load(a + 2 * x), load(b + 2 * x));
        block.second = pair_words(load(a + 2 * x + VECTOR_BYTES), load(b + 2 * x + VECTOR_BYTES));
    }
    return block;
}

INLINE void add_block(SumBlock *sums, PairBlock block, WeightPair weights)
{
    add_pair(&sums->first, block.first, weights);
    add_pair(&sums->second, block.second, weights);
}

INLINE void store_sums(uint8_t *row, ptrdiff_t ahead, ptrdiff_t x, SumBlock sums,
                       const Rounding *rounding, SampleType input_type, SampleType type)
{
    Vector left = finish(sums.first, rounding->shift), right = finish(sums.second, rounding->shift);
    if (input_type == U8) reorder_bytes(&left, &right);
    store_block(row, ahead, type, x, limited(left, rounding, type), limited(right, rounding, type));
}

/* Few taps, as when enlarging: the inputs are loaded and paired once for all the rows that use
 * them. */
INLINE void sum_down_held(const Stage *stage, const Rows *rows, int count, int pairs,
                          SampleType input_type, SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t in_ahead = rows->in_ahead, out_ahead = rows->out_ahead;
    const uint8_t *in[2 * HELD_PAIRS];
    uint8_t *out[MAX_BATCH];
    WeightPair weights[MAX_BATCH][HELD_PAIRS];
    for (int k = 0; k < 2 * pairs; k++) in[k] = rows->in[k];
    for (int r = 0; r < count; r++) {
        out[r] = rows->out[r];
        for (int k = 0; k < pairs; k++)
            weights[r][k] = load_weights((const int16_t *)stage->sum.weights.data
                                         + 2 * ((rows->y + r) * pairs + k));
    }
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        PairBlock blocks[HELD_PAIRS];
        for (int k = 0; k < pairs; k++)
            blocks[k] = load_pairs(in[2 * k], in[2 * k + 1], input_type, x);
        for (int k = 0; in_ahead && k < min_int(FRESH_ROWS, 2 * pairs); k++)
            prefetch(in[2 * pairs - 1 - k] + x * sample_bytes(input_type), in_ahead,
                     VECTOR_BYTES * sample_bytes(input_type));
        for (int r = 0; r < count; r++) {
            SumBlock sums = {rounding.start, rounding.start};
            for (int k = 0; k < pairs; k++) add_block(&sums, blocks[k], weights[r][k]);
            store_sums(out[r], out_ahead, x, sums, &rounding, input_type, type);
        }
    }
}

INLINE void sum_down_many(const Stage *stage, const Rows *rows, int r, SampleType input_type,
                          SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const ptrdiff_t taps = weight_pitch(stage), in_ahead = rows->in_ahead,
                    out_ahead = rows->out_ahead;
    const int16_t *weights = (const int16_t *)stage->sum.weights.data + (rows->y + r) * taps;
    const uint8_t **in = rows->in;
    uint8_t *out = rows->out[r];
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        SumBlock sums = {rounding.start, rounding.start};
        ptrdiff_t k = 0;
        for (; k + 4 <= taps; k += 4) {
            add_block(&sums, load_pairs(in[k], in[k + 1], input_type, x),
                      load_weights(weights + k));
            add_block(&sums, load_pairs(in[k + 2], in[k + 3], input_type, x),
                      load_weights(weights + k + 2));
        }
        if (k < taps)
            add_block(&sums, load_pairs(in[k], in[k + 1], input_type, x),
                      load_weights(weights + k));
        for (k = 1; k <= min_int(FRESH_ROWS, (int)taps); k++)
            prefetch(in[taps - k] + x * sample_bytes(input_type), in_ahead,
                     VECTOR_BYTES * sample_bytes(input_type));
        store_sums(out, out_ahead, x, sums, &rounding, input_type, type);
    }
}

/* Whether each weight is a whole number of the output's units, and small enough to weigh bytes
 * with. */
static bool are_short(const int16_t *weights, int taps, int shift)
{
    int total = 0;
    for (int k = 0; k < taps; k++) {
        if (weights[k] < 0 || weights[k] >> shift << shift != weights[k]
            || weights[k] >> shift > INT8_MAX)
            return false;
        total += weights[k] >> shift;
    }
    return total <= 128;
}

/* Such sums of bytes, as at a half or a quarter, need no rounding and never leave 16 bits. */
INLINE void sum_down_short(const Stage *stage, const Rows *rows, const int16_t *weights, int pairs)
{
    const ptrdiff_t in_ahead = rows->in_ahead;
    const uint8_t *in[2 * SHORT_PAIRS];
    uint8_t *out = rows->out[0];
    Vector shorts[SHORT_PAIRS];
    for (int k = 0; k < 2 * pairs; k++) in[k] = rows->in[k];
    for (int k = 0; k < pairs; k++)
        shorts[k] = splat((int16_t)(weights[2 * k] >> stage->sum.shift
                                    | weights[2 * k + 1] >> stage->sum.shift << 8));
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        Vector left = splat(0), right = splat(0);
        for (int k = 0; k < pairs; k++) {
            Vector low, high;
            weigh_bytes(load(in[2 * k] + x), load(in[2 * k + 1] + x), shorts[k], &low, &high);
            left = add(left, low), right = add(right, high);
        }
        for (int k = 1; k <= 2; k++) prefetch(in[2 * pairs - k] + x, in_ahead, VECTOR_BYTES);
        zip_lanes(left, right, &left, &right);
        store(out + 2 * x, left);
        store(out + 2 * x + VECTOR_BYTES, right);
    }
}

/* As where chroma has half the rows. */
static bool is_mean(const Stage *stage, const int16_t *weights)
{
    const int64_t half = (int64_t)1 << stage->sum.shift >> 1;
    return stage->taps == 2 && weights[0] == half && weights[1] == half && stage->sum.bias == half;
}

static void mean_down(const Stage *stage, const Rows *rows)
{
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    uint8_t *out = rows->out[0];
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width)
        store(out + x, mean_bytes(load(above + x), load(below + x)));
}

INLINE void sum_down_unrolled(const Stage *stage, const Rows *rows, SampleType input_type,
                              SampleType type)
{
    const int count = rows->count;
    switch (weight_pitch(stage) / 2) {
    case 1:
        count == 1 ? sum_down_held(stage, rows, 1, 1, input_type, type)
                   : sum_down_held(stage, rows, count, 1, input_type, type);
        break;
    case 2:
        count == 1 ? sum_down_held(stage, rows, 1, 2, input_type, type)
                   : sum_down_held(stage, rows, count, 2, input_type, type);
        break;
    case 3:
        count == 1 ? sum_down_held(stage, rows, 1, 3, input_type, type)
                   : sum_down_held(stage, rows, count, 3, input_type, type);
        break;
    default:
        for (int r = 0; r < count; r++) sum_down_many(stage, rows, r, input_type, type);
    }
}

static void sum_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->sum.wide) {
        wide_down_vector(stage, rows);
        return;
    }
    if (stage->taps % 2) rows->in[stage->taps] = rows->in[stage->taps - 1]; /* its weight is zero */
    const int pitch = weight_pitch(stage);
    const int16_t *weights = (const int16_t *)stage->sum.weights.data + rows->y * pitch;
    if (stage->sum.short_weights && rows->count == 1 && are_short(weights, pitch, stage->sum.shift))
        pitch == 2 ? sum_down_short(stage, rows, weights, 1)
                   : sum_down_short(stage, rows, weights, SHORT_PAIRS);
    else if (stage->input_type == U8 && stage->type == U8 && rows->count == 1
             && is_mean(stage, weights))
        mean_down(stage, rows);
    else if (stage->input_type == U8)
        stage->type == U8 ? sum_down_unrolled(stage, rows, U8, U8)
                          : sum_down_unrolled(stage, rows, U8, I16);
    else
        stage->type == U8 ? sum_down_unrolled(stage, rows, I16, U8)
                          : sum_down_unrolled(stage, rows, I16, I16);
}
