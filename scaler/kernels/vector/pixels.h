/* Packed RGB from rows of luma and two chromas. The first channel draws on luma and the first
 * chroma, the third on luma and the second, and green on both pairs: four pairs of weights in all.
 * The chromas have a row each, or take turns in one. */

INLINE void load_chromas(Vector chromas[2], const uint8_t *const rows[2], ptrdiff_t x,
                         bool is_joined)
{
    const uint8_t *starts[LANES];
    for (int l = 0; l < LANES; l++) starts[l] = rows[0] + 2 * l * LANE_BYTES;
    for (int k = 0; k < 2; k++)
        chromas[k] = is_joined ? load_lanes(starts, 4 * x + k * LANE_BYTES) : load(rows[k] + 2 * x);
    if (is_joined) unzip_words(&chromas[0], &chromas[1]);
}

INLINE void mix_pixels(const Stage *stage, const Rows *rows, int channels, bool is_joined)
{
    const uint8_t *luma = rows->in[0], *chroma_rows[2] = {rows->in[1], rows->in[2]};
    const int32_t *roundings = stage->pixels.roundings.data;
    const Dither dither = stage->dither;
    const int fraction = dither.thresholds.bytes ? 7 : 0, y = rows->y;
    const Vector alpha =
        splat((int16_t)(channels == 4 ? roundings[6] >> roundings[7] >> fraction : 0));
    const ptrdiff_t ahead = rows->out_ahead;
    uint8_t *out = rows->out[0];
    WeightPair weights[4];
    Sums starts[3];
    int shifts[3];
    for (int k = 0; k < 4; k++)
        weights[k] = load_weights((const int16_t *)stage->pixels.weights.data + 2 * k);
    for (int c = 0; c < 3; c++)
        starts[c] = start_sums(roundings[2 * c]), shifts[c] = roundings[2 * c + 1];

    FOR_BLOCKS(x, WORDS, stage->input_width) {
        Sums sums[3] = {starts[0], starts[1], starts[2]};
        Vector chromas[2];
        load_chromas(chromas, chroma_rows, x, is_joined);
        for (int k = 0; k < 2; k++) {
            const Pair pair = pair_words(load(luma + 2 * x), chromas[k]);
            add_pair(&sums[k], pair, weights[2 * k]);
            add_pair(&sums[k + 1], pair, weights[2 * k + 1]);
        }
        Vector levels[4] = {[3] = alpha};
        for (int c = 0; c < 3; c++) levels[c] = finish(sums[c], shifts[c]);
        for (int c = 0; c < 3 && fraction; c++)
            levels[c] = dithered(clamp(levels[c], splat(0), splat(255 << 7)),
                                 thresholds_at(&dither, y, x), 7);
        prefetch(out + channels * x, ahead, channels * WORDS);
        store_pixels(out + channels * x, levels, channels);
    }
}

static void mix_pixels_vector(const Stage *stage, const Rows *rows)
{
    const bool is_joined = stage->input_count == 2;
    if (stage->input_width >= WORDS) {
        if (is_joined)
            stage->pixels.channels == 3 ? mix_pixels(stage, rows, 3, true)
                                        : mix_pixels(stage, rows, 4, true);
        else
            stage->pixels.channels == 3 ? mix_pixels(stage, rows, 3, false)
                                        : mix_pixels(stage, rows, 4, false);
        return;
    }
    uint8_t in[3][2 * VECTOR_BYTES] = {{0}},
                      out[4 * WORDS]; /* a short row goes through whole vectors of our own */
    Stage whole = *stage;
    whole.input_width = WORDS;
    for (int k = 0; k < stage->input_count; k++)
        memcpy(in[k], rows->in[k], (k && is_joined ? 4 : 2) * (size_t)stage->input_width);
    mix_pixels_vector(&whole, &(Rows){.in = (const uint8_t *[]){in[0], in[1], in[2]},
                                      .out = (uint8_t *[]){out},
                                      .y = rows->y});
    memcpy(rows->out[0], out, (size_t)stage->width);
}
