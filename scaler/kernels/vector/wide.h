/* Sums with 32-bit weights, which are added up in 64 bits. A step takes WORDS samples, as two
 * vectors. */

enum { WIDE_LERP_ROWS = 4 };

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
    if (type == I32) {
        unzip_lanes(load(row + 4 * x), load(row + 4 * x + VECTOR_BYTES), first, last);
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

/* Calls the function with its input's type and its own as constants. Lerps have no others. */
#define WITH_WIDE_TYPES(function, stage, ...) \
    (stage->input_type == U16 ? stage->type == U16 ? function(stage, __VA_ARGS__, U16, U16) \
                                                   : function(stage, __VA_ARGS__, U16, I32) \
     : stage->type == U16 ? function(stage, __VA_ARGS__, I32, U16) \
                              : function(stage, __VA_ARGS__, I32, I32))

/* `taps` is a constant if it is one. */
INLINE void wide_down_row(const Stage *stage, const Rows *rows, int r, int taps,
                          SampleType input_type, SampleType type, bool is_long_shift)
{
    const WideRounding rounding = wide_rounding_of(stage);
    const int32_t *weights =
        (const int32_t *)stage->sum.weights.data + (ptrdiff_t)(rows->y + r) * taps;
    const uint8_t *const *in = rows->in, *only = in[0];
    const Vector only_weight = splat32(weights[0]);
    const ptrdiff_t in_ahead = rows->in_ahead;
    const bool is_held = __builtin_constant_p(taps);
    uint8_t *out = rows->out[r];
    FOR_BLOCKS(x, WORDS, stage->width) {
        WideSums sums[2] = {rounding.start, rounding.start};
        for (int k = 0; k < taps; k++) {
            Vector samples[2];
            load_wide(is_held ? only : in[k], x, input_type, &samples[0], &samples[1]);
            for (int i = 0; i < 2; i++)
                add_wide(&sums[i], samples[i], is_held ? only_weight : splat32(weights[k]));
        }
        for (int k = max_int(taps - FRESH_ROWS, 0); in_ahead && k < taps; k++)
            prefetch(in[k] + x * sample_bytes(input_type), in_ahead, VECTOR_BYTES);
        store_wide(out, x, type, wide_result(sums[0], &rounding, is_long_shift),
                   wide_result(sums[1], &rounding, is_long_shift));
    }
}

INLINE void wide_down_unrolled(const Stage *stage, const Rows *rows, SampleType input_type)
{
    const bool is_long_shift = stage->sum.shift > 32;
    for (int r = 0; r < rows->count; r++)
        if (stage->taps == 1)
            wide_down_row(stage, rows, r, 1, input_type, stage->type, is_long_shift);
        else
            wide_down_row(stage, rows, r, stage->taps, input_type, stage->type, is_long_shift);
}

/* A lerp gives the same result from one product: of the difference, and only its high half. Samples
 * are first shifted left, until the bits that it loses lie below the one that rounds. */
typedef struct {
    Vector half, low, high;
    int left, right;
} WideLerp;

INLINE WideLerp wide_lerp_of(const Stage *stage)
{
    const int left = max_int(WIDE_BITS + 1 - stage->sum.shift, 0),
              right = stage->sum.shift + left - WIDE_BITS;
    return (WideLerp){splat32(1 << (right - 1)), splat32(stage->sum.low), splat32(stage->sum.high),
                      left, right};
}

typedef struct {
    Vector start, rise;
} Slope;

INLINE Slope slope_between(Vector a, Vector b, const WideLerp *lerp)
{
    return (Slope){add32(shift32_left(a, lerp->left), lerp->half),
                   shift32_left(subtract32(b, a), lerp->left + 32 - WIDE_BITS)};
}

/* Packing saturates by itself. */
INLINE Vector along(Slope slope, int32_t weight, const WideLerp *lerp, SampleType type)
{
    const Vector result =
        shift32(add32(slope.start, multiply_high(slope.rise, weight)), lerp->right);
    return type == U16 ? result : clamp32(result, lerp->low, lerp->high);
}

INLINE void wide_lerp_down_rows(const Stage *stage, const Rows *rows, int first, int count,
                                SampleType input_type, SampleType type)
{
    const WideLerp lerp = wide_lerp_of(stage);
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    const ptrdiff_t in_ahead = rows->in_ahead, ahead = rows->out_ahead,
                    in_size = sample_bytes(input_type), size = sample_bytes(type);
    uint8_t *out[WIDE_LERP_ROWS];
    int32_t weights[WIDE_LERP_ROWS];
    for (int r = 0; r < count; r++) {
        out[r] = rows->out[first + r];
        weights[r] = ((const int32_t *)stage->sum.weights.data)[2 * (rows->y + first + r) + 1];
    }
    FOR_BLOCKS(x, WORDS, stage->width) {
        Vector a[2], b[2];
        load_wide(above, x, input_type, &a[0], &a[1]);
        load_wide(below, x, input_type, &b[0], &b[1]);
        if (input_type != I32)
            prefetch(above + in_size * x, in_ahead, VECTOR_BYTES),
                prefetch(below + in_size * x, in_ahead, VECTOR_BYTES);
        const Slope slopes[2] = {slope_between(a[0], b[0], &lerp),
                                 slope_between(a[1], b[1], &lerp)};
        for (int r = 0; r < count; r++) {
            if (type != I32) prefetch(out[r] + size * x, ahead, VECTOR_BYTES);
            store_wide(out[r], x, type, along(slopes[0], weights[r], &lerp, type),
                       along(slopes[1], weights[r], &lerp, type));
        }
    }
}

INLINE void wide_lerp_down(const Stage *stage, const Rows *rows, SampleType input_type,
                           SampleType type)
{
    for (int first = 0; first < rows->count; first += WIDE_LERP_ROWS) switch (rows->count - first) {
        case 1: wide_lerp_down_rows(stage, rows, first, 1, input_type, type); break;
        case 2: wide_lerp_down_rows(stage, rows, first, 2, input_type, type); break;
        case 3: wide_lerp_down_rows(stage, rows, first, 3, input_type, type); break;
        default: wide_lerp_down_rows(stage, rows, first, WIDE_LERP_ROWS, input_type, type);
        }
}

static void wide_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->sum.is_lerp) {
        WITH_WIDE_TYPES(wide_lerp_down, stage, rows);
        return;
    }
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
                              bool is_lerp, SampleType type)
{
    const WideLerp lerp = is_lerp ? wide_lerp_of(stage) : (WideLerp){0};
    const WideRounding rounding = wide_rounding_of(stage);
    const int32_t *first = stage->first.data, *weights = stage->sum.weights.data;
    const ptrdiff_t step = stage->step, taps = stage->taps, size = sample_bytes(type),
                    tiles = 4 / size;
    FOR_BLOCKS(x, 4 * tiles, stage->width) {
        Vector tile[4][4];
#pragma GCC unroll 2
        for (ptrdiff_t t = 0; t < tiles; t++) {
            Vector made[4];
#pragma GCC unroll 4
            for (int c = 0; c < 4; c++) {
                const ptrdiff_t at = x + 4 * t + c;
                if (is_lerp) {
                    const Slope slope =
                        slope_between(columns[first[at]], columns[first[at] + step], &lerp);
                    made[c] = along(slope, weights[2 * at + 1], &lerp, type);
                    continue;
                }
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
        if (!stage->sum.is_lerp)
            columns_to_dwords(out, stage, rows->columns, false, stage->type);
        else if (stage->type == U16)
            columns_to_dwords(out, stage, rows->columns, true, U16);
        else
            columns_to_dwords(out, stage, rows->columns, true, I32);
    }
}
