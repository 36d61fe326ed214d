/* Sums of single floats. loops/floats.h says what they must come to. */

enum { FLOAT_VECTORS = 4 }; /* summed side by side, to hide the time that an addition takes */

INLINE Vector with_one_nans(Vector floats) { return either(floats, are_unequal(floats, floats)); }

/* `taps` is a constant where it is small, and none of those shares is then zero. */
INLINE void float_down_row(const Stage *stage, const Rows *rows, const uint8_t *const *in, const float *shares, int taps, uint8_t *out, bool is_few)
{
    const ptrdiff_t in_ahead = rows->in_ahead, out_ahead = rows->out_ahead;
    const uint8_t *held[4];
    Vector weights[4];
    for (int k = 0; k < taps && is_few; k++) {
        held[k] = in[k];
        weights[k] = splat_float(&shares[k]);
    }
    FOR_BLOCKS(at, FLOAT_VECTORS * VECTOR_BYTES, 4 * stage->width) {
        Vector sums[FLOAT_VECTORS];
        for (int v = 0; v < FLOAT_VECTORS; v++) sums[v] = splat(0);
        for (int k = 0; k < taps; k++) {
            if (!is_few && shares[k] == 0) continue;
            const uint8_t *row = (is_few ? held[k] : in[k]) + at;
            const Vector weight = is_few ? weights[k] : splat_float(&shares[k]);
            for (int v = 0; v < FLOAT_VECTORS; v++) sums[v] = add_floats(sums[v], multiply_floats(load(row + v * VECTOR_BYTES), weight));
        }
        for (int k = 1; in_ahead && k <= min_int(FRESH_ROWS, taps); k++) prefetch((is_few ? held : in)[taps - k] + at, in_ahead, FLOAT_VECTORS * VECTOR_BYTES);
        if (out_ahead) prefetch(out + at, out_ahead, FLOAT_VECTORS * VECTOR_BYTES);
        for (int v = 0; v < FLOAT_VECTORS; v++) store(out + at + v * VECTOR_BYTES, with_one_nans(sums[v]));
    }
}

static void float_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->type != F32 || stage->width < FLOAT_VECTORS * DWORDS) {
        float_down_loop(stage, rows);
        return;
    }
    for (int r = 0; r < rows->count; r++) {
        const float *shares = (const float *)stage->floats.shares.data + (ptrdiff_t)(rows->y + r) * stage->taps;
        const uint8_t *const *in = rows->in;
        int taps = stage->taps;
        while (taps > 1 && shares[taps - 1] == 0) taps--;
        for (; taps > 1 && shares[0] == 0; taps--, shares++) in++;
        if (taps == 2)
            float_down_row(stage, rows, in, shares, 2, rows->out[r], true);
        else if (taps == 4 && shares[1] != 0 && shares[2] != 0)
            float_down_row(stage, rows, in, shares, 4, rows->out[r], true);
        else
            float_down_row(stage, rows, in, shares, taps, rows->out[r], false);
    }
}

/* Horizontally, a band of DWORDS rows is turned on its side, as in across.h. band[r][l] is row 4l + r. */

INLINE void floats_to_columns(Vector *columns, const uint8_t *band[4][LANES], int width, ptrdiff_t ahead)
{
    FOR_BLOCKS(x, 4, width) {
        Vector tile[4];
        for (int r = 0; r < 4; r++) tile[r] = load_lanes(band[r], 4 * x);
        for (int l = 0; l < LANES && ahead; l++) prefetch(band[x / 4 % 4][l] + 4 * x, ahead, 1);
        transpose_pieces(tile, 4);
        for (int c = 0; c < 4; c++) columns[x + c] = tile[c];
    }
}

/* A share of zero does no harm unless it meets a NaN or an infinity, and then the sum is a NaN. So
 * only a band that has one is summed again with care. */
INLINE void sum_float_tile(Vector tile[4], const Vector *columns, const int32_t *first, const float *shares, ptrdiff_t step, ptrdiff_t taps, bool is_careful)
{
    const Vector *starts[4];
    for (int c = 0; c < 4; c++) {
        tile[c] = splat(0);
        starts[c] = columns + first[c];
    }
    for (ptrdiff_t k = 0; k < taps; k++)
        for (int c = 0; c < 4; c++) {
            const Vector share = splat_float(&shares[c * taps + k]), product = multiply_floats(starts[c][k * step], share);
            tile[c] = add_floats(tile[c], is_careful ? both(product, are_unequal(share, splat(0))) : product);
        }
    for (int c = 0; c < 4 && is_careful; c++) tile[c] = with_one_nans(tile[c]);
}

/* Returns whether any result may be a NaN. */
INLINE bool columns_to_floats(uint8_t *band[4][LANES], const Stage *stage, const Vector *columns, int taps, ptrdiff_t ahead, bool is_careful)
{
    const int32_t *first = stage->first.data;
    const float *shares = stage->floats.shares.data;
    const ptrdiff_t step = stage->step;
    Vector nans = splat(0);
    FOR_BLOCKS(x, 4, stage->width) {
        Vector tile[4];
        sum_float_tile(tile, columns, first + x, shares + x * taps, step, taps, is_careful);
        const Vector total = add_floats(add_floats(tile[0], tile[1]), add_floats(tile[2], tile[3]));
        nans = either(nans, are_unequal(total, total));
        transpose_pieces(tile, 4);
        for (int l = 0; l < LANES && ahead; l++) prefetch(band[x / 4 % 4][l] + 4 * x, ahead, 1);
        for (int r = 0; r < 4; r++) store_lanes(band[r], 4 * x, tile[r]);
    }
    return has_bits(nans);
}

static void float_across_vector(const Stage *stage, const Rows *rows)
{
    if (stage->type != F32 || stage->width < 4 || stage->input_width < 4) {
        float_across_loop(stage, rows);
        return;
    }
    for (int top = 0; top < rows->count; top += DWORDS) {
        const uint8_t *in[4][LANES];
        uint8_t *out[4][LANES];
        for (int r = 0; r < DWORDS; r++) { /* a short band repeats its last row */
            in[r % 4][r / 4] = rows->in[min_int(top + r, rows->count - 1)];
            out[r % 4][r / 4] = rows->out[min_int(top + r, rows->count - 1)];
        }
        floats_to_columns(rows->columns, in, stage->input_width, rows->in_ahead);
        const int taps = stage->taps;
        const bool has_nan = taps == 2   ? columns_to_floats(out, stage, rows->columns, 2, rows->out_ahead, false)
                             : taps == 4 ? columns_to_floats(out, stage, rows->columns, 4, rows->out_ahead, false)
                                         : columns_to_floats(out, stage, rows->columns, taps, rows->out_ahead, false);
        if (has_nan) columns_to_floats(out, stage, rows->columns, taps, 0, true);
    }
}
