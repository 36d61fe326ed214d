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
    const int32_t *roundings = stage->pixels.roundings.data;
    const Dither dither = stage->dither;
    const int fraction = dither.thresholds.bytes ? 7 : 0, inputs = is_joined ? 2 : 3;
    const Vector alpha =
        splat((int16_t)(channels == 4 ? roundings[6] >> roundings[7] >> fraction : 0));
    const ptrdiff_t ahead = rows->out_ahead, width = stage->input_width;
    WeightPair weights[4];
    Sums starts[3];
    int shifts[3];
    for (int k = 0; k < 4; k++)
        weights[k] = load_weights((const int16_t *)stage->pixels.weights.data + 2 * k);
    for (int c = 0; c < 3; c++)
        starts[c] = start_sums(roundings[2 * c]), shifts[c] = roundings[2 * c + 1];

    for (int r = 0; r < rows->count; r++) {
        const uint8_t *const *in = rows->in + r * inputs, *luma = in[0],
                             *chroma_rows[2] = {in[1], in[inputs - 1]};
        uint8_t *out = rows->out[r];
        const int y = rows->y + r;
        FOR_BLOCKS(x, WORDS, width) {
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
}

static void mix_pixels_vector(const Stage *stage, const Rows *rows)
{
    const bool has_alpha = stage->pixels.channels == 4;
    if (stage->input_count == 2)
        has_alpha ? mix_pixels(stage, rows, 4, true) : mix_pixels(stage, rows, 3, true);
    else
        has_alpha ? mix_pixels(stage, rows, 4, false) : mix_pixels(stage, rows, 3, false);
}
