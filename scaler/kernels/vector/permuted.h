/* The horizontal sum for one channel of 16-bit samples, where a permute reaches across two vectors.
 * Each output's taps start on an even sample, so a pair of taps is one 32-bit piece of the row, and
 * one permute fetches a pair for each of DWORDS outputs. No row has to be turned on its side. */

enum { PERMUTED_ROWS = 4 };

INLINE void sum_across_permuted_rows(const Stage *stage, const Rows *rows, int first, SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const size_t pairs = (size_t)stage->windows, width = (size_t)stage->width, size = (size_t)sample_bytes(type);
    const int32_t *offsets = stage->offsets.data;
    const uint8_t *spreads = stage->spreads.data, *weights = stage->weights.data;
    const ptrdiff_t ahead = rows->out_ahead;
    const uint8_t *in[PERMUTED_ROWS];
    uint8_t *out[PERMUTED_ROWS];
    for (int r = 0; r < PERMUTED_ROWS; r++) { /* a short batch repeats its last row */
        in[r] = rows->in[min_int(first + r, rows->count - 1)];
        out[r] = rows->out[min_int(first + r, rows->count - 1)];
    }

    for (size_t x = 0; x < width; x += WORDS, offsets += 2, spreads += WORDS) {
        const Vector low_order = load_spread(spreads), high_order = load_spread(spreads + DWORDS);
        Sums sums[PERMUTED_ROWS];
        for (int r = 0; r < PERMUTED_ROWS; r++) sums[r] = rounding.start;
        for (size_t k = 0; k < pairs; k++, weights += 2 * VECTOR_BYTES) {
            const size_t low = (size_t)offsets[0] + 4 * k, high = (size_t)offsets[1] + 4 * k;
            for (int r = 0; r < PERMUTED_ROWS; r++) {
                const Pair pair = {spread_wide(in[r] + low, low_order), spread_wide(in[r] + high, high_order)};
                add_each_pair(&sums[r], pair, load(weights), load(weights + VECTOR_BYTES));
            }
        }
        const size_t bytes = (width - x < WORDS ? width - x : WORDS) * size;
        for (int r = 0; r < PERMUTED_ROWS; r++) {
            const Vector words = limited(finish(sums[r], rounding.shift), &rounding, type);
            prefetch(out[r] + x * size, ahead, VECTOR_BYTES);
            store_part(out[r] + x * size, type == U8 ? bytes_in_order(words) : words_in_order(words), bytes);
        }
    }
}

static void sum_across_permuted(const Stage *stage, const Rows *rows)
{
    for (int first = 0; first < rows->count; first += PERMUTED_ROWS)
        stage->type == U8 ? sum_across_permuted_rows(stage, rows, first, U8) : sum_across_permuted_rows(stage, rows, first, I16);
}
