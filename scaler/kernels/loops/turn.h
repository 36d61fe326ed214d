/* Transposes or mirrors a plane, whose pixels have any length. */

enum { TURN_TILE = 16 }; /* pixels a side, whose rows all stay in the first cache */

/* The output's pixels from (left, top) up to (right, bottom). `bytes` is mostly a constant. */
INLINE void transpose_pixels(Turn turn, ptrdiff_t left, ptrdiff_t top, ptrdiff_t right,
                             ptrdiff_t bottom, ptrdiff_t bytes)
{
    for (ptrdiff_t y = top; y < bottom; y++)
        for (ptrdiff_t x = left; x < right; x++)
            memcpy(turn.out + y * turn.out_stride + x * bytes,
                   turn.in + x * turn.in_stride + y * bytes, (size_t)bytes);
}

INLINE ptrdiff_t tile_end(ptrdiff_t start, ptrdiff_t side, ptrdiff_t end)
{
    return start + side < end ? start + side : end;
}

INLINE void transpose_sized(Turn turn, ptrdiff_t bytes)
{
    for (ptrdiff_t y = 0; y < turn.height; y += TURN_TILE)
        for (ptrdiff_t x = 0; x < turn.width; x += TURN_TILE)
            transpose_pixels(turn, x, y, tile_end(x, TURN_TILE, turn.width),
                             tile_end(y, TURN_TILE, turn.height), bytes);
}

INLINE void mirror_pixels(Turn turn, ptrdiff_t y, ptrdiff_t left, ptrdiff_t right, ptrdiff_t bytes)
{
    const uint8_t *restrict last = turn.in + y * turn.in_stride + (turn.width - 1) * bytes;
    uint8_t *restrict out = turn.out + y * turn.out_stride;
    for (ptrdiff_t x = left; x < right; x++)
        memcpy(out + x * bytes, last - x * bytes, (size_t)bytes);
}

INLINE void mirror_sized(Turn turn, ptrdiff_t bytes)
{
    for (ptrdiff_t y = 0; y < turn.height; y++) mirror_pixels(turn, y, 0, turn.width, bytes);
}

/* Calls the function with the length of the usual pixels as a constant. */
#define WITH_PIXEL_BYTES(function, turn) \
    switch ((turn).pixel_bytes) { \
    case 1: function(turn, 1); break; \
    case 2: function(turn, 2); break; \
    case 3: function(turn, 3); break; \
    case 4: function(turn, 4); break; \
    case 6: function(turn, 6); break; \
    case 8: function(turn, 8); break; \
    case 12: function(turn, 12); break; \
    case 16: function(turn, 16); break; \
    default: function(turn, (turn).pixel_bytes); \
    }

static void transpose_loop(const Turn *turn) { WITH_PIXEL_BYTES(transpose_sized, *turn) }

static void mirror_loop(const Turn *turn) { WITH_PIXEL_BYTES(mirror_sized, *turn) }
