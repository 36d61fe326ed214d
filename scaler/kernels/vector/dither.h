/* Ordered dither, from 15 bits. No sum overflows, since a threshold is less than a level. */

INLINE Vector dithered(Vector words, const int16_t *thresholds, int bits)
{
    return shift_right(add(words, load((const uint8_t *)thresholds)), bits);
}

INLINE void dither_row(const Stage *stage, const Rows *rows, int bits, SampleType type)
{
    const Dither dither = stage->dither;
    const uint8_t *in = rows->in[0];
    uint8_t *out = rows->out[0];
    const ptrdiff_t ahead = rows->out_ahead;
    const int y = rows->y;
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        const int16_t *thresholds = thresholds_at(&dither, y, x);
        store_block(out, ahead, type, x, dithered(load(in + 2 * x), thresholds, bits), dithered(load(in + 2 * x + VECTOR_BYTES), thresholds + WORDS, bits));
    }
}

static void dither_vector(const Stage *stage, const Rows *rows)
{
    if (stage->input_type != I16 || stage->width < VECTOR_BYTES)
        dither_loop(stage, rows);
    else
        stage->type == U8 ? dither_row(stage, rows, 7, U8) : dither_row(stage, rows, stage->dither.bits, I16);
}
