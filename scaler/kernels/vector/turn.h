/* Transposes and mirrors planes by lanes. */

INLINE Vector in_each_lane(const uint8_t lane[LANE_BYTES])
{
    const uint8_t *starts[LANES];
    for (int l = 0; l < LANES; l++) starts[l] = lane;
    return load_lanes(starts, 0);
}

/* The output's pixels from (x, y) on: `side` rows, and `side` pixels for each lane. Pixels of three
 * bytes are widened to four and back, so they read and write four bytes too many. */
INLINE void transpose_tile(Turn turn, ptrdiff_t x, ptrdiff_t y, int side, int bytes)
{
    static const uint8_t widening[LANE_BYTES] = {0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11, 11};
    static const uint8_t narrowing[LANE_BYTES] = {0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14};
    Vector tile[LANE_BYTES];
#pragma GCC unroll 16
    for (int r = 0; r < side; r++) {
        const uint8_t *starts[LANES];
        for (int l = 0; l < LANES; l++) starts[l] = turn.in + (x + l * side + r) * turn.in_stride;
        tile[r] = load_lanes(starts, y * bytes);
        if (bytes == 3) tile[r] = shuffle(tile[r], in_each_lane(widening));
    }
    transpose_pieces(tile, side);
#pragma GCC unroll 16
    for (int r = 0; r < side; r++) {
        uint8_t *out = turn.out + (y + r) * turn.out_stride + x * bytes;
        if (bytes == 3) {
            uint8_t lanes[VECTOR_BYTES];
            store(lanes, shuffle(tile[r], in_each_lane(narrowing)));
            for (int l = 0; l < LANES; l++)
                memcpy(out + 12 * l, lanes + LANE_BYTES * l, LANE_BYTES);
        } else {
            store(out, tile[r]);
        }
    }
}

INLINE void transpose_tiles(Turn turn, int bytes)
{
    const int side = bytes == 3 ? 4 : LANE_BYTES / bytes, spare = bytes == 3 ? 2 : 0;
    /* A band reads a cache line of each source row, and writes its own rows from end to end. */
    const ptrdiff_t band = CACHE_LINE / LANE_BYTES * side;
    const ptrdiff_t width = turn.width - spare, height = turn.height - spare;
    if (width < LANES * side || height < band) {
        transpose_loop(&turn);
        return;
    }
    FOR_BLOCKS(top, band, height) {
        for (ptrdiff_t x = 0; x < width; x += LANES * side) {
            const ptrdiff_t left = x + LANES * side < width ? x : width - LANES * side;
            for (int r = 0; r < LANES * side; r++)
                prefetch(turn.in + (left + r) * turn.in_stride + top * bytes, 2 * CACHE_LINE, 1);
            for (ptrdiff_t y = top; y < top + band; y += side)
                transpose_tile(turn, left, y, side, bytes);
        }
        transpose_pixels(turn, width, top, turn.width, top + band, bytes);
    }
    transpose_pixels(turn, 0, height, turn.width, turn.height, bytes);
}

static void transpose_vector(const Turn *turn)
{
    switch (turn->pixel_bytes) {
    case 1: transpose_tiles(*turn, 1); break;
    case 2: transpose_tiles(*turn, 2); break;
    case 3: transpose_tiles(*turn, 3); break;
    case 4: transpose_tiles(*turn, 4); break;
    default: transpose_loop(turn);
    }
}

/* Each lane reverses the whole pixels that end a load. The next lane writes over the rest. */
static void mirror_vector(const Turn *given)
{
    const Turn turn = *given;
    if (turn.pixel_bytes > LANE_BYTES / 2) {
        mirror_loop(given);
        return;
    }
    const int bytes = (int)turn.pixel_bytes, pixels = LANE_BYTES / bytes, pitch = pixels * bytes;
    const ptrdiff_t row_bytes = turn.width * bytes;
    uint8_t places[LANE_BYTES] = {0};
    for (int i = 0; i < pitch; i++)
        places[i] = (uint8_t)(LANE_BYTES - (i / bytes + 1) * bytes + i % bytes);
    const Vector order = in_each_lane(places);
    for (ptrdiff_t y = 0; y < turn.height; y++) {
        const uint8_t *end = turn.in + y * turn.in_stride + row_bytes;
        uint8_t *out = turn.out + y * turn.out_stride, lanes[VECTOR_BYTES];
        ptrdiff_t at = 0;
        for (; at + VECTOR_BYTES <= row_bytes; at += LANES * pitch) {
            const uint8_t *starts[LANES];
            for (int l = 0; l < LANES; l++) starts[l] = end - at - l * pitch - LANE_BYTES;
            store(lanes, shuffle(load_lanes(starts, 0), order));
            for (int l = 0; l < LANES; l++)
                memcpy(out + at + l * pitch, lanes + l * LANE_BYTES, LANE_BYTES);
        }
        for (; at < row_bytes; at += bytes)
            for (int i = 0; i < bytes; i++) out[at + i] = end[i - at - bytes];
    }
}
