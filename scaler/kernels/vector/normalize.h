/* A look-up of floats, computed. Where division is quick, that is sooner than a load for each
 * sample, and it is the arithmetic that made the table, so it gives the same bits. Its input is a
 * ring's row, so a load may pass the end. */

typedef int32_t Levels __attribute__((vector_size(VECTOR_BYTES)));

/* The first product is exact, and the second too small for its error to decide the rounding. */
INLINE Floats over_255(Floats levels)
{
    return levels * 0x1.01p-8f + levels * (float)(1 / 255.0 - 0x1.01p-8);
}

INLINE void normalize_rows(const Stage *stage, const Rows *rows, int channels, bool divides)
{
    const float *formula = stage->look_up.formula.data;
    const ptrdiff_t pitch = stage->look_up.step / channels, ahead = rows->out_ahead;
    Floats means[3], stds[3];
    Levels order;
    for (int i = 0; i < DWORDS; i++)
        order[i] = (int32_t)(i % 4 * pitch) - 256; /* one byte, and three zeros */
    for (int i = 0; i < channels * DWORDS; i++)
        means[i / DWORDS][i % DWORDS] = formula[i % channels * 2],
                              stds[i / DWORDS][i % DWORDS] = formula[i % channels * 2 + 1];

    for (int r = 0; r < rows->count; r++) {
        const uint8_t *starts[LANES];
        uint8_t *out = rows->out[r];
        for (int l = 0; l < LANES; l++)
            starts[l] = rows->in[r] + stage->look_up.offset + 4 * l * pitch;
        FOR_BLOCKS(x, channels * DWORDS, stage->width) {
            for (int v = 0; v < channels; v++) {
                const Levels levels =
                    (Levels)shuffle(load_lanes(starts, (x + v * DWORDS) * pitch), (Vector)order);
                const Floats centered =
                    over_255(__builtin_convertvector(levels, Floats)) - means[v];
                prefetch(out + 4 * (x + v * DWORDS), ahead, VECTOR_BYTES);
                store(out + 4 * (x + v * DWORDS),
                      (Vector)(divides ? centered / stds[v] : centered));
            }
        }
    }
}

static void look_up_vector(const Stage *stage, const Rows *rows)
{
    const float *formula = stage->look_up.formula.data;
    if (!stage->look_up.formula.bytes || stage->width < 3 * DWORDS)
        look_up_loop(stage, rows);
    else if (stage->look_up.channels == 3)
        normalize_rows(stage, rows, 3, true);
    else
        formula[1] == 1 ? normalize_rows(stage, rows, 1, false)
                        : normalize_rows(stage, rows, 1, true);
}
