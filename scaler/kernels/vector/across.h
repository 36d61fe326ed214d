/* The horizontal sum. A band of WORDS rows is turned on its side, so that a vector holds one column
 * and a weight serves all of it. The cost is then the same for any ratio and any channel count.
 * Lane l of a column belongs to rows 8l to 8l + 7; band[r][l] is row 8l + r. */

INLINE void rows_to_columns(Vector *columns, const uint8_t *band[8][LANES], int width,
                            SampleType type)
{
    const int block = type == U8 ? 16 : 8;
    FOR_BLOCKS(x, block, width) {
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

/* Eight outputs, turned back into rows. */
INLINE void sum_tile(Vector tile[8], const Vector *columns, const int32_t *first,
                     const int16_t *weights, ptrdiff_t step, int pairs, const Rounding *rounding)
{
#pragma GCC unroll 8
    for (int c = 0; c < 8; c++) {
        const Vector *column = columns + first[c];
        Sums sums = rounding->start;
        for (int k = 0; k < pairs; k++, column += 2 * step, weights += 2)
            add_pair(&sums, pair_words(column[0], column[step]), load_weights(weights));
        tile[c] = finish(sums, rounding->shift);
        __asm__ volatile(
            "" ::
                : "memory"); /* or GCC hoists all eight outputs' loads, and spills them */
    }
    transpose(tile);
}

INLINE void columns_to_rows(uint8_t *band[8][LANES], const Stage *stage, const Vector *columns,
                            int pairs, SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const int32_t *first = stage->first.data;
    const int16_t *weights = stage->sum.weights.data;
    const ptrdiff_t step = stage->step;
    FOR_BLOCKS(x, type == U8 ? 16 : 8, stage->width) {
        Vector left[8], right[8];
        sum_tile(left, columns, first + x, weights + x * 2 * pairs, step, pairs, &rounding);
        if (type == U8)
            sum_tile(right, columns, first + x + 8, weights + (x + 8) * 2 * pairs, step, pairs,
                     &rounding);
        for (int r = 0; r < 8; r++)
            store_lanes(band[r], x * sample_bytes(type),
                        type == U8 ? pack_lanes(left[r], right[r])
                                   : limited(left[r], &rounding, type));
    }
}

INLINE void columns_to_rows_unrolled(uint8_t *band[8][LANES], const Stage *stage,
                                     const Vector *columns, SampleType type)
{
    const int pairs = weight_pitch(stage) / 2;
    switch (pairs) {
    case 1: columns_to_rows(band, stage, columns, 1, type); break;
    case 2: columns_to_rows(band, stage, columns, 2, type); break;
    case 3: columns_to_rows(band, stage, columns, 3, type); break;
    case 4: columns_to_rows(band, stage, columns, 4, type); break;
    case 6: columns_to_rows(band, stage, columns, 6, type); break;
    default: columns_to_rows(band, stage, columns, pairs, type);
    }
}

static void sum_across_vector(const Stage *stage, const Rows *rows)
{
#ifdef HAS_SPREAD
    if (stage->sum.permuted.pairs) {
        sum_across_permuted(stage, rows);
        return;
    }
#endif
    if (stage->sum.wide) {
        wide_across_vector(stage, rows);
        return;
    }
    if (stage->width < 16 || stage->input_width < 16) {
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
