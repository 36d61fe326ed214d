/* Sums with 32-bit weights, which are added up in 64 bits. A step takes WORDS samples, as two
 * vectors. */

typedef struct {
    WideSums start;
    Vector low, high;
    int shift;
} WideRounding;

INLINE WideRounding wide_rounding_of(const Stage *stage)
{
    return (WideRounding){start_wide(stage->sum.bias), splat32(stage->sum.low),
                          splat32(stage->sum.high), stage->sum.shift};
}

/* Each lane's first four words, and its last four, as 32-bit values. */
INLINE void widen_words(Vector words, SampleType type, Vector *first, Vector *last)
{
    zip_pieces(words, type == I16 ? words : splat(0), 2, first, last);
    if (type == I16) {
        *first = shift32(*first, 16);
        *last = shift32(*last, 16);
    }
}

/* The order within the two vectors is that of widen_words. */
INLINE void load_wide(const uint8_t *row, ptrdiff_t x, SampleType type, Vector *first, Vector *last)
{
    const uint8_t *starts[LANES];
    for (int l = 0; l < LANES; l++) starts[l] = row + 4 * x + 2 * l * LANE_BYTES;
    if (type == I32) {
        *first = load_lanes(starts, 0);
        *last = load_lanes(starts, LANE_BYTES);
    } else {
        widen_words(type == U8 ? load_widened(row + x) : load(row + 2 * x), type, first, last);
    }
}

INLINE void store_wide(uint8_t *row, ptrdiff_t x, SampleType type, Vector first, Vector last)
{
    if (type == I32) {
        zip_lanes(first, last, &first, &last);
        store(row + 4 * x, first);
        store(row + 4 * x + VECTOR_BYTES, last);
        return;
    }
    const Vector words = type == U16 ? pack32_unsigned(first, last) : pack32(first, last);
    if (type == U8)
        store_part(row + x, pack(words, words), WORDS);
    else
        store(row + 2 * x, words);
}

INLINE Vector wide_result(WideSums sums, const WideRounding *rounding, bool is_long_shift)
{
    return clamp32(finish_wide(sums, rounding->shift, is_long_shift), rounding->low,
                   rounding->high);
}

/* `taps` is a constant if it is small. */
INLINE void wide_down_row(const Stage *stage, const Rows *rows, int r, int taps,
                          SampleType input_type, SampleType type, bool is_long_shift)
{
    const WideRounding rounding = wide_rounding_of(stage);
    const int32_t *weights =
        (const int32_t *)stage->sum.weights.data + (ptrdiff_t)(rows->y + r) * taps;
    const uint8_t *const *in = rows->in, *pair[2] = {in[0], in[taps > 1]};
    const Vector pair_weights[2] = {splat32(weights[0]), splat32(weights[taps > 1])};
    const bool is_held = __builtin_constant_p(taps);
    uint8_t *out = rows->out[r];
    FOR_BLOCKS(x, WORDS, stage->width) {
        WideSums sums[2] = {rounding.start, rounding.start};
        for (int k = 0; k < taps; k++) {
            Vector samples[2];
            load_wide(is_held ? pair[k] : in[k], x, input_type, &samples[0], &samples[1]);
            for (int i = 0; i < 2; i++)
                add_wide(&sums[i], samples[i], is_held ? pair_weights[k] : splat32(weights[k]));
        }
        store_wide(out, x, type, wide_result(sums[0], &rounding, is_long_shift),
                   wide_result(sums[1], &rounding, is_long_shift));
    }
}

INLINE void wide_down_unrolled(const Stage *stage, const Rows *rows, SampleType input_type)
{
    const bool is_long_shift = stage->sum.shift > 32;
    for (int r = 0; r < rows->count; r++)
        if (stage->taps == 2 && input_type == I32 && stage->type == U16 && is_long_shift)
            wide_down_row(stage, rows, r, 2, I32, U16, true);
        else if (stage->taps == 1)
            wide_down_row(stage, rows, r, 1, input_type, stage->type, is_long_shift);
        else
            wide_down_row(stage, rows, r, stage->taps, input_type, stage->type, is_long_shift);
}

static void wide_down_vector(const Stage *stage, const Rows *rows)
{
    switch (stage->input_type) {
    case U8: wide_down_unrolled(stage, rows, U8); break;
    case I16: wide_down_unrolled(stage, rows, I16); break;
    case U16: wide_down_unrolled(stage, rows, U16); break;
    default: wide_down_unrolled(stage, rows, I32);
    }
}

/* Horizontally, a band of DWORDS rows is turned on its side, as in floats.h. */

INLINE void dwords_to_columns(Vector *columns, const uint8_t *band[4][LANES], int width,
                              SampleType type)
{
    const int tiles = 4 / sample_bytes(type);
    FOR_BLOCKS(x, 4 * tiles, width) {
        Vector tile[4][4];
        for (int r = 0; r < 4; r++) {
            const Vector samples = tile[0][r] = load_lanes(band[r], x * sample_bytes(type));
            if (type != I32)
                widen_words(type == U8 ? widen_low(samples) : samples, type, &tile[0][r],
                            &tile[1][r]);
            if (type == U8) widen_words(widen_high(samples), type, &tile[2][r], &tile[3][r]);
        }
        for (int t = 0; t < tiles; t++) {
            transpose_pieces(tile[t], 4);
            for (int c = 0; c < 4; c++) columns[x + 4 * t + c] = tile[t][c];
        }
    }
}

INLINE void columns_to_dwords(uint8_t *band[4][LANES], const Stage *stage, const Vector *columns,
                              int taps)
{
    const WideRounding rounding = wide_rounding_of(stage);
    const int32_t *first = stage->first.data, *weights = stage->sum.weights.data;
    const ptrdiff_t step = stage->step, size = sample_bytes(stage->type), tiles = 4 / size;
    const SampleType type = stage->type;
    FOR_BLOCKS(x, 4 * tiles, stage->width) {
        Vector tile[4][4];
        for (ptrdiff_t t = 0; t < tiles; t++) {
            Vector made[4];
#pragma GCC unroll 4
            for (int c = 0; c < 4; c++) {
                const ptrdiff_t at = x + 4 * t + c;
                WideSums sums = rounding.start;
                for (ptrdiff_t k = 0; k < taps; k++)
                    add_wide(&sums, columns[first[at] + k * step], splat32(weights[at * taps + k]));
                made[c] = wide_result(sums, &rounding, rounding.shift > 32);
            }
            transpose_pieces(made, 4);
            for (int r = 0; r < 4; r++) tile[t][r] = made[r];
        }
        for (int r = 0; r < 4; r++) {
            Vector lanes = tile[0][r];
            if (type != I32)
                lanes =
                    type == U16 ? pack32_unsigned(lanes, tile[1][r]) : pack32(lanes, tile[1][r]);
            if (type == U8) lanes = pack_lanes(lanes, pack32(tile[2][r], tile[3][r]));
            store_lanes(band[r], x * size, lanes);
        }
    }
}

static void wide_across_vector(const Stage *stage, const Rows *rows)
{
    if (stage->width < LANE_BYTES || stage->input_width < LANE_BYTES) {
        sum_across_loop(stage, rows);
        return;
    }
    for (int top = 0; top < rows->count; top += DWORDS) {
        const uint8_t *in[4][LANES];
        uint8_t *out[4][LANES];
        take_band(rows, top, in, out);
        switch (stage->input_type) {
        case U8: dwords_to_columns(rows->columns, in, stage->input_width, U8); break;
        case I16: dwords_to_columns(rows->columns, in, stage->input_width, I16); break;
        case U16: dwords_to_columns(rows->columns, in, stage->input_width, U16); break;
        default: dwords_to_columns(rows->columns, in, stage->input_width, I32);
        }
        stage->taps == 2 ? columns_to_dwords(out, stage, rows->columns, 2)
                         : columns_to_dwords(out, stage, rows->columns, stage->taps);
    }
}
