/* Sums of single floats. loops/floats.h says what they must come to. */

enum { FLOAT_VECTORS = 4 }; /* summed side by side, to hide the time that an addition takes */
enum { HELD_FLOATS = 6 };

INLINE Vector with_one_nans(Vector floats) { return either(floats, are_unequal(floats, floats)); }

static void float_down_row(const Stage *stage, const Rows *rows, int r)
{
    const float *shares =
        (const float *)stage->floats.shares.data + (ptrdiff_t)(rows->y + r) * stage->taps;
    const uint8_t *const *in = rows->in;
    const int taps = stage->taps;
    uint8_t *out = rows->out[r];
    FOR_BLOCKS(at, FLOAT_VECTORS * VECTOR_BYTES, 4 * stage->width) {
        Vector sums[FLOAT_VECTORS];
        for (int v = 0; v < FLOAT_VECTORS; v++) sums[v] = splat(0);
        for (int k = 0; k < taps; k++) {
            if (!(((const loose_i32 *)shares)[k] & INT32_MAX)) continue;
            const Vector share = splat_float(&shares[k]);
            for (int v = 0; v < FLOAT_VECTORS; v++)
                sums[v] = add_floats(sums[v],
                                     multiply_floats(load(in[k] + at + v * VECTOR_BYTES), share));
        }
        for (int v = 0; v < FLOAT_VECTORS; v++)
            store(out + at + v * VECTOR_BYTES, with_one_nans(sums[v]));
    }
}

/* Two taps are bound by memory, which likes best to be written a row at a time. */
INLINE void float_down_pair(const Stage *stage, const Rows *rows, int r)
{
    const float *shares = (const float *)stage->floats.shares.data + 2 * (rows->y + r);
    if (shares[0] == 0 || shares[1] == 0) {
        float_down_row(stage, rows, r);
        return;
    }
    const Vector upper = splat_float(&shares[0]), lower = splat_float(&shares[1]);
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    uint8_t *out = rows->out[r];
    FOR_BLOCKS(x, FLOAT_VECTORS * VECTOR_BYTES, 4 * stage->width) {
        prefetch_near(out + x, 16 * CACHE_LINE, FLOAT_VECTORS * VECTOR_BYTES);
        for (int v = 0; v < FLOAT_VECTORS; v++) {
            const ptrdiff_t at = x + v * VECTOR_BYTES;
            const Vector sum = add_floats(splat(0), multiply_floats(load(above + at), upper));
            store(out + at,
                  with_one_nans(add_floats(sum, multiply_floats(load(below + at), lower))));
        }
    }
}

/* Few taps, as when enlarging: the inputs are loaded once for all the rows that use every one of
 * them. */
INLINE void float_down_held(const Stage *stage, const Rows *rows, int taps)
{
    const int vectors = taps > 4 ? 1 : 2;
    const ptrdiff_t ahead = rows->out_ahead;
    const uint8_t *in[HELD_FLOATS];
    uint8_t *out[MAX_BATCH];
    Vector shares[MAX_BATCH][HELD_FLOATS];
    int count = 0;
    for (int k = 0; k < taps; k++) in[k] = rows->in[k];
    for (int r = 0; r < rows->count; r++) {
        const float *own =
            (const float *)stage->floats.shares.data + (ptrdiff_t)(rows->y + r) * taps;
        bool uses_all = true;
        for (int k = 0; k < taps; k++) {
            shares[count][k] = splat_float(&own[k]);
            uses_all &= own[k] != 0;
        }
        if (uses_all)
            out[count++] = rows->out[r];
        else
            float_down_row(stage, rows, r);
    }
    if (!count) return;
    FOR_BLOCKS(at, vectors * VECTOR_BYTES, 4 * stage->width) {
        Vector held[HELD_FLOATS][2];
        for (int k = 0; k < taps; k++)
            for (int v = 0; v < vectors; v++) held[k][v] = load(in[k] + at + v * VECTOR_BYTES);
        for (int r = 0; r < count; r++) {
            prefetch(out[r] + at, ahead, vectors * VECTOR_BYTES);
            for (int v = 0; v < vectors; v++) {
                Vector sum = splat(0);
                for (int k = 0; k < taps; k++)
                    sum = add_floats(sum, multiply_floats(held[k][v], shares[r][k]));
                store(out[r] + at + v * VECTOR_BYTES, with_one_nans(sum));
            }
        }
    }
}

static void float_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->type != F32 || stage->width < FLOAT_VECTORS * DWORDS)
        float_down_loop(stage, rows);
    else if (stage->taps == 2)
        for (int r = 0; r < rows->count; r++) float_down_pair(stage, rows, r);
    else if (stage->taps == 4 && rows->count > 1)
        float_down_held(stage, rows, 4);
    else if (stage->taps == HELD_FLOATS && rows->count > 1)
        float_down_held(stage, rows, HELD_FLOATS);
    else
        for (int r = 0; r < rows->count; r++) float_down_row(stage, rows, r);
}

INLINE Vector share_of(Vector samples, Vector shares)
{
    return both(multiply_floats(samples, shares), are_unequal(shares, splat(0)));
}

/* Two taps that skip most of a row fetch just their own samples. */
INLINE void float_pairs_row(const Stage *stage, const uint8_t *in, uint8_t *out, bool is_planar)
{
    const int32_t *first = stage->first.data, *runs = stage->pairs.runs.data;
    const ptrdiff_t count = (ptrdiff_t)(stage->pairs.runs.bytes / sizeof *runs),
                    width = stage->width, step = stage->step;
    const float *shares = stage->pairs.shares.data;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const uint8_t *starts[LANES], *weights[LANES];
        uint8_t *ends[LANES];
        Vector taps[4], sum = splat(0);
        for (int c = 0; c < (is_planar ? 4 : 1); c++) {
            for (int l = 0; l < LANES; l++)
                starts[l] = in + 4 * (ptrdiff_t)first[is_planar ? 4 * (i + l) + c : runs[i + l]];
            taps[c] = load_lanes(starts, 0);
        }
        if (is_planar) {
            transpose_pieces(taps, 4);
            for (int k = 0; k < 2; k++)
                sum = add_floats(
                    sum, share_of(taps[k], load((const uint8_t *)(shares + k * width + 4 * i))));
            store(out + LANE_BYTES * i, with_one_nans(sum));
        } else {
            taps[1] = load_lanes(starts, 4 * step);
            for (int l = 0; l < LANES; l++) {
                weights[l] = (const uint8_t *)(shares + runs[i + l]);
                ends[l] = out + 4 * (ptrdiff_t)runs[i + l];
            }
            for (int k = 0; k < 2; k++)
                sum = add_floats(sum, share_of(taps[k], load_lanes(weights, 4 * k * width)));
            store_lanes(ends, 0, with_one_nans(sum));
        }
    }
    for (ptrdiff_t x = stage->pairs.rest; x < width; x++) {
        double sum = 0;
        for (int k = 0; k < 2; k++)
            if (shares[k * width + x] != 0)
                sum = add_product(sum, load_float(in, first[x] + k * step, F32),
                                  shares[k * width + x], F32);
        store_float(out, x, sum, F32);
    }
}

static void float_pairs_vector(const Stage *stage, const Rows *rows)
{
    for (int r = 0; r < rows->count; r++)
        if (stage->step == 1)
            float_pairs_row(stage, rows->in[r], rows->out[r], true);
        else
            float_pairs_row(stage, rows->in[r], rows->out[r], false);
}

/* Otherwise, a band of DWORDS rows is turned on its side, as in across.h. band[r][l] is row 4l + r.
 */

INLINE void floats_to_columns(Vector *columns, const uint8_t *band[4][LANES], const Table *tiles)
{
    const int32_t *start = tiles->data, *end = start + tiles->bytes / sizeof *start;
    for (; start < end; start++) {
        const ptrdiff_t x = *start;
        Vector tile[4];
        for (int r = 0; r < 4; r++) tile[r] = load_lanes(band[r], 4 * x);
        transpose_pieces(tile, 4);
        for (int c = 0; c < 4; c++) columns[x + c] = tile[c];
    }
}

/* A share of zero does no harm unless it meets a NaN or an infinity, and then the sum is a NaN. So
 * only a band that has one is summed again with care. */
INLINE void sum_float_tile(Vector tile[4], const Vector *columns, const int32_t *first,
                           const float *shares, ptrdiff_t step, ptrdiff_t taps, bool is_careful)
{
    const Vector *starts[4];
    for (int c = 0; c < 4; c++) {
        tile[c] = splat(0);
        starts[c] = columns + first[c];
    }
    for (ptrdiff_t k = 0; k < taps; k++)
        for (int c = 0; c < 4; c++) {
            const Vector share = splat_float(&shares[c * taps + k]), column = starts[c][k * step];
            tile[c] = add_floats(tile[c], is_careful ? share_of(column, share)
                                                     : multiply_floats(column, share));
        }
    for (int c = 0; c < 4 && is_careful; c++) tile[c] = with_one_nans(tile[c]);
}

/* Returns whether any result may be a NaN. */
INLINE bool columns_to_floats(uint8_t *band[4][LANES], const Stage *stage, const Vector *columns,
                              int taps, bool is_careful)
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
        take_band(rows, top, in, out);
        floats_to_columns(rows->columns, in, &stage->floats.tiles);
        const int taps = stage->taps;
        const bool has_nan = taps == 2 ? columns_to_floats(out, stage, rows->columns, 2, false)
                             : taps == 4
                                 ? columns_to_floats(out, stage, rows->columns, 4, false)
                                 : columns_to_floats(out, stage, rows->columns, taps, false);
        if (has_nan) columns_to_floats(out, stage, rows->columns, taps, true);
    }
}
