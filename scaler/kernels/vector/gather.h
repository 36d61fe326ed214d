/* Kernels that move bytes along a row by table: nearest, channel swaps and the horizontal lerp. */

typedef struct {
    const int32_t *offsets;
    const uint8_t *shuffles;
    size_t lanes;
    int count;
} Windows;

INLINE Vector load_window(const uint8_t *row, const Windows *windows, size_t lane)
{
    const uint8_t *starts[LANES];
    for (size_t l = 0; l < LANES; l++) starts[l] = row + windows->offsets[lane + l];
    return shuffle(load_lanes(starts, 0), load(windows->shuffles + lane * LANE_BYTES));
}

INLINE Vector gather_at(const uint8_t *row, const Windows *windows, const uint8_t *lerp_weights, size_t at, bool lerping)
{
    Vector bytes = load_window(row, windows, at / LANE_BYTES);
    for (int w = 1; w < windows->count; w++)
        bytes = either(bytes, load_window(row, windows, (size_t)w * windows->lanes + at / LANE_BYTES));
    return lerping ? lerp_pairs(bytes, load(lerp_weights + at)) : bytes;
}

INLINE void gather_rows(const Stage *stage, const Rows *rows, int window_count, bool lerping)
{
    const Windows windows = {stage->offsets.data, stage->shuffles.data, gathered_lanes(stage), window_count};
    const uint8_t *weights = stage->weights.data;
    const size_t bytes = (size_t)gathered_bytes(stage), whole = bytes - bytes % VECTOR_BYTES;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r];
        uint8_t *out = rows->out[r];
        for (size_t at = 0; at < whole; at += VECTOR_BYTES) store(out + at, gather_at(in, &windows, weights, at, lerping));
        if (whole < bytes) { /* the tables are padded; the row is not */
            uint8_t tail[VECTOR_BYTES];
            store(tail, gather_at(in, &windows, weights, whole, lerping));
            memcpy(out + whole, tail, bytes - whole);
        }
    }
}

INLINE void gather_unrolled(const Stage *stage, const Rows *rows, bool lerping)
{
    switch (stage->windows) {
    case 0: (lerping ? lerp_across_loop : gather_loop)(stage, rows); break;
    case 1: gather_rows(stage, rows, 1, lerping); break;
    case 2: gather_rows(stage, rows, 2, lerping); break;
    case 3: gather_rows(stage, rows, 3, lerping); break;
    default: gather_rows(stage, rows, stage->windows, lerping);
    }
}

static void gather_vector(const Stage *stage, const Rows *rows) { gather_unrolled(stage, rows, false); }

static void lerp_across_vector(const Stage *stage, const Rows *rows) { gather_unrolled(stage, rows, true); }
