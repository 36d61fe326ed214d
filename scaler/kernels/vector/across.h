/* The horizontal sum. A band of WORDS rows is turned on its side, so that a vector holds one column
 * and a weight serves all of it. The cost is then the same for any ratio and any channel count.
 * Lane l of a column belongs to rows 8l to 8l + 7; band[r][l] is row 8l + r. */

INLINE void rows_to_columns(Vector *columns, const uint8_t *band[8][LANES], int width, SampleType type)
{
    const int block = type == U8 ? 16 : 8;
    for (int x = 0; x < width; x = next_block(x, block, width)) {
        Vector tile[8], bytes[8];
        for (int r = 0; r < 8; r++) {
            bytes[r] = load_lanes(band[r], x * sample_bytes(type));
            tile[r] = type == U8 ? widen_low(bytes[r]) : bytes[r];
        }
        transpose(tile);
        for (int c = 0; c < 8; c++) columns[x + c] = tile[c];
        if (type == U8) {
            for (int r = 0; r < 8; r++) tile[r] = widen_high(bytes[r]);
            transpose(tile);
            for (int c = 0; c < 8; c++) columns[x + 8 + c] = tile[c];
        }
    }
}

/* Outputs x to x + 7, turned back into rows. */
INLINE void sum_tile(Vector tile[8], const Stage *stage, const Vector *columns, int x, int pairs)
{
    const int step = stage->step;
    const int16_t *weights = (const int16_t *)stage->weights.data + (size_t)x * 2 * (size_t)pairs;
    for (int c = 0; c < 8; c++) {
        const Vector *column = columns + ((const int32_t *)stage->index.data)[x + c];
        Sums sums = start_sums((int32_t)stage->bias);
        for (int k = 0; k < pairs; k++, column += 2 * step, weights += 2) add_pair(&sums, column[0], column[step], weights);
        tile[c] = finish(&sums, stage->shift);
    }
    transpose(tile);
}

INLINE void columns_to_rows(uint8_t *band[8][LANES], const Stage *shared, const Vector *columns, int pairs, SampleType type)
{
    const Stage stage = *shared; /* a copy that the stores below cannot alias */
    const Vector low = splat((int16_t)stage.low), high = splat((int16_t)stage.high);
    const int block = type == U8 ? 16 : 8;
    for (int x = 0; x < stage.width; x = next_block(x, block, stage.width)) {
        Vector left[8], right[8];
        sum_tile(left, &stage, columns, x, pairs);
        if (type == U8) sum_tile(right, &stage, columns, x + 8, pairs);
        for (int r = 0; r < 8; r++)
            store_lanes(band[r], x * sample_bytes(type), type == U8 ? pack_lanes(left[r], right[r]) : clamp(left[r], low, high));
    }
}

INLINE void columns_to_rows_unrolled(uint8_t *band[8][LANES], const Stage *stage, const Vector *columns, SampleType type)
{
    const int pairs = weight_pitch(stage) / 2;
    switch (pairs) {
    case 1: columns_to_rows(band, stage, columns, 1, type); break;
    case 2: columns_to_rows(band, stage, columns, 2, type); break;
    case 3: columns_to_rows(band, stage, columns, 3, type); break;
    default: columns_to_rows(band, stage, columns, pairs, type);
    }
}

static void sum_across_vector(const Stage *stage, const Rows *rows)
{
    if (stage->wide || stage->width < 16 || stage->input_width < 16) {
        sum_across_loop(stage, rows);
        return;
    }
    for (int top = 0; top < rows->count; top += WORDS) {
        const uint8_t *in[8][LANES];
        uint8_t *out[8][LANES];
        for (int r = 0; r < WORDS; r++) { /* a short band repeats its last row */
            in[r % 8][r / 8] = rows->in[min_int(top + r, rows->count - 1)];
            out[r % 8][r / 8] = rows->out[min_int(top + r, rows->count - 1)];
        }
        if (stage->input_type == U8)
            rows_to_columns(rows->columns, in, stage->input_width, U8);
        else
            rows_to_columns(rows->columns, in, stage->input_width, I16);
        if (stage->type == U8)
            columns_to_rows_unrolled(out, stage, rows->columns, U8);
        else
            columns_to_rows_unrolled(out, stage, rows->columns, I16);
    }
}
