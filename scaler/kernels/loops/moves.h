/* Kernels that only move samples. */

static void gather_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *index = stage->gather.places.data;
    const uint32_t opaque = (uint32_t)stage->gather.opaque;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *restrict in = rows->in[r];
        uint8_t *restrict out = rows->out[r];
        for (int i = 0, n = gathered_bytes(stage); i < n; i++) out[i] = in[index[i]];
        for (int i = 0, n = opaque ? gathered_bytes(stage) : 0; i < n; i++)
            out[i] |= (uint8_t)(opaque >> i % 4 * 8);
    }
}

static void pick_loop(const Stage *stage, const Rows *rows)
{
    for (int r = 0; r < rows->count; r++)
        memcpy(rows->out[r], rows->in[0], (size_t)(stage->width * sample_bytes(stage->type)));
}

/* `ways` and `bytes` are constants at each call, which is what lets the compiler vectorise this. */
INLINE void interleave_fixed(uint8_t *restrict out, const uint8_t *const *rows, int n, int ways,
                             int bytes)
{
    const uint8_t *const in[MAX_INPUTS] = {rows[0], rows[1], rows[ways > 2 ? 2 : 0],
                                           rows[ways > 3 ? 3 : 0]};
    for (int x = 0; x < n; x++)
        for (int k = 0; k < ways; k++) {
            if (bytes == 1)
                out[x * ways + k] = in[k][x];
            else if (bytes == 2)
                ((loose_u16 *)out)[x * ways + k] = ((const loose_u16 *)in[k])[x];
            else
                ((loose_i32 *)out)[x * ways + k] = ((const loose_i32 *)in[k])[x];
        }
}

INLINE void interleave_sized(const Stage *stage, const Rows *rows, int bytes)
{
    if (stage->input_count == 2)
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 2, bytes);
    else if (stage->input_count == 3)
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 3, bytes);
    else
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 4, bytes);
}

static void interleave_row(const Stage *stage, const Rows *rows)
{
    if (stage->type == U8)
        interleave_sized(stage, rows, 1);
    else if (sample_bytes(stage->type) == 4)
        interleave_sized(stage, rows, 4);
    else
        interleave_sized(stage, rows, 2);
}

static void interleave_loop(const Stage *stage, const Rows *rows)
{
    row_by_row(interleave_row, stage, rows);
}
