/* The horizontal sum for one channel of 16-bit samples, where a permute reaches across two vectors.
 * Each output's taps start on an even sample, so a pair of taps is one 32-bit piece of the row, and
 * one permute fetches a pair for each of DWORDS outputs. No row has to be turned on its side. */

enum { PERMUTED_ROWS = 4 };

/* WORDS outputs, in two halves. */
typedef struct {
    const int32_t *offsets;
    const uint8_t *spreads, *weights;
    size_t pairs;
} PermutedBlock;

/* These loads straddle cache lines, so each serves as many pairs as lie within its reach. */
INLINE void add_permuted(Sums sums[], const uint8_t *const in[], PermutedBlock block)
{
    const int served = 2 * DWORDS - max_int(block.spreads[DWORDS - 1], block.spreads[WORDS - 1]);
    for (size_t k = 0; k < block.pairs;) {
        Vector orders[2], reach[PERMUTED_ROWS][2][2];
        for (int half = 0; half < 2; half++) {
            orders[half] = load_spread(block.spreads + half * DWORDS);
            for (int r = 0; r < PERMUTED_ROWS; r++)
                for (int i = 0; i < 2; i++)
                    reach[r][half][i] =
                        load(in[r] + block.offsets[half] + 4 * k + i * VECTOR_BYTES);
        }
        int left = served;
        do {
            for (int r = 0; r < PERMUTED_ROWS; r++) {
                const Pair pair = {spread_two(reach[r][0][0], reach[r][0][1], orders[0]),
                                   spread_two(reach[r][1][0], reach[r][1][1], orders[1])};
                add_each_pair(&sums[r], pair, load(block.weights),
                              load(block.weights + VECTOR_BYTES));
            }
            for (int half = 0; half < 2; half++) orders[half] = add(orders[half], splat(1));
            block.weights += 2 * VECTOR_BYTES;
        } while (++k < block.pairs && --left > 0);
    }
}

INLINE void sum_across_permuted_rows(const Stage *stage, const Rows *rows, int first,
                                     SampleType type)
{
    const Rounding rounding = rounding_of(stage);
    const size_t width = (size_t)stage->width, size = (size_t)sample_bytes(type);
    PermutedBlock block = {stage->sum.permuted.offsets.data, stage->sum.permuted.spreads.data,
                           stage->sum.weights.data, (size_t)stage->sum.permuted.pairs};
    const ptrdiff_t ahead = rows->out_ahead;
    const uint8_t *in[PERMUTED_ROWS];
    uint8_t *out[PERMUTED_ROWS];
    for (int r = 0; r < PERMUTED_ROWS; r++) { /* a short batch repeats its last row */
        in[r] = rows->in[min_int(first + r, rows->count - 1)];
        out[r] = rows->out[min_int(first + r, rows->count - 1)];
    }

    for (size_t x = 0; x < width; x += WORDS) {
        Sums sums[PERMUTED_ROWS];
        for (int r = 0; r < PERMUTED_ROWS; r++) sums[r] = rounding.start;
        add_permuted(sums, in, block);
        block.offsets += 2, block.spreads += WORDS, block.weights += block.pairs * 2 * VECTOR_BYTES;

        const size_t bytes = (width - x < WORDS ? width - x : WORDS) * size;
        for (int r = 0; r < PERMUTED_ROWS; r++) {
            const Vector words = limited(finish(sums[r], rounding.shift), &rounding, type);
            prefetch(out[r] + x * size, ahead, VECTOR_BYTES);
            store_part(out[r] + x * size,
                       type == U8 ? bytes_in_order(words) : packed_in_order(words), bytes);
        }
    }
}

static void sum_across_permuted(const Stage *stage, const Rows *rows)
{
    for (int first = 0; first < rows->count; first += PERMUTED_ROWS)
        stage->type == U8 ? sum_across_permuted_rows(stage, rows, first, U8)
                          : sum_across_permuted_rows(stage, rows, first, I16);
}
