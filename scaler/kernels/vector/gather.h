/* Kernels that move bytes along a row by table: nearest, channel swaps and the horizontal lerp.
 * Several rows go together, so that each entry of the tables is loaded once for them all. */

enum { GATHER_ROWS = 3 };

typedef enum { MOVE, LERP, SHORT_LERP } Blend;

typedef struct {
    const int32_t *offsets;
    const uint8_t *spreads, *shuffles, *weights;
    size_t vectors;
    int windows;
} Gather;

INLINE Vector load_window(const uint8_t *row, const Gather *gather, size_t entry, bool spreading)
{
    const Vector order = load(gather->shuffles + entry * VECTOR_BYTES);
#ifdef HAS_SPREAD
    if (spreading) return shuffle(spread(row + gather->offsets[entry], gather->spreads + entry * DWORDS), order);
#endif
    (void)spreading;
    const uint8_t *starts[LANES];
    for (size_t l = 0; l < LANES; l++) starts[l] = row + gather->offsets[entry * LANES + l];
    return shuffle(load_lanes(starts, 0), order);
}

/* Vector v of each row. Nothing is stored until all is loaded, or the tables would be read again. */
INLINE void gather_vectors(Vector made[], const uint8_t *const in[], ptrdiff_t ahead, const Gather *gather, size_t v,
                           int count, Blend blend, bool spreading)
{
    for (int r = 0; r < count; r++) {
        prefetch(in[r] + gather->offsets[spreading ? v : v * LANES], ahead, VECTOR_BYTES);
        made[r] = load_window(in[r], gather, v, spreading);
    }
    for (size_t w = 1; w < (size_t)gather->windows; w++)
        for (int r = 0; r < count; r++) made[r] = either(made[r], load_window(in[r], gather, w * gather->vectors + v, spreading));
    for (int r = 0; r < count && blend != MOVE; r++)
        made[r] = (blend == LERP ? lerp_pairs : weigh_byte_pairs)(made[r], load(gather->weights + v * VECTOR_BYTES));
}

INLINE void gather_rows(const Stage *stage, const Rows *rows, int first, int count, int windows, Blend blend, bool spreading)
{
    const Gather gather = {stage->offsets.data, stage->spreads.data, stage->shuffles.data, stage->weights.data,
                           gathered_lanes(stage) / LANES, windows};
    const ptrdiff_t ahead = rows->in_ahead;
    const uint8_t *in[GATHER_ROWS];
    uint8_t *out[GATHER_ROWS];
    for (int r = 0; r < count; r++) in[r] = rows->in[first + r], out[r] = rows->out[first + r];

    /* The tables and scratch rows are padded to whole vectors. A plane's rows are not. */
    const size_t bytes = (size_t)gathered_bytes(stage);
    const size_t whole = (stage->plane < 0 ? round_up(bytes, VECTOR_BYTES) : bytes) / VECTOR_BYTES;
    Vector made[GATHER_ROWS];
    for (size_t v = 0; v < whole; v++) {
        gather_vectors(made, in, ahead, &gather, v, count, blend, spreading);
        for (int r = 0; r < count; r++) store(out[r] + v * VECTOR_BYTES, made[r]);
    }
    if (whole * VECTOR_BYTES < bytes) {
        gather_vectors(made, in, ahead, &gather, whole, count, blend, spreading);
        for (int r = 0; r < count; r++) store_part(out[r] + whole * VECTOR_BYTES, made[r], bytes % VECTOR_BYTES);
    }
}

INLINE void gather_batch(const Stage *stage, const Rows *rows, int windows, Blend blend, bool spreading)
{
    for (int first = 0; first < rows->count; first += GATHER_ROWS)
        switch (rows->count - first) {
        case 1: gather_rows(stage, rows, first, 1, windows, blend, spreading); break;
        case 2: gather_rows(stage, rows, first, 2, windows, blend, spreading); break;
        default: gather_rows(stage, rows, first, GATHER_ROWS, windows, blend, spreading);
        }
}

INLINE void gather_unrolled(const Stage *stage, const Rows *rows, Blend blend)
{
    const int windows = stage->windows;
    if (!windows)
        (blend == MOVE ? gather_loop : lerp_across_loop)(stage, rows);
#ifdef HAS_SPREAD
    else if (stage->spreads.bytes)
        windows == 1 ? gather_batch(stage, rows, 1, blend, true) : gather_batch(stage, rows, windows, blend, true);
#endif
    else
        windows == 1 ? gather_batch(stage, rows, 1, blend, false) : gather_batch(stage, rows, windows, blend, false);
}

static void gather_vector(const Stage *stage, const Rows *rows) { gather_unrolled(stage, rows, MOVE); }

static void lerp_across_vector(const Stage *stage, const Rows *rows)
{
    stage->short_weights ? gather_unrolled(stage, rows, SHORT_LERP) : gather_unrolled(stage, rows, LERP);
}
