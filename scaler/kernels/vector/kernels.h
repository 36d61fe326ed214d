/* The vector kernels, written once. A backend's file defines these words, and then includes this.
 *
 * Memory
 * - Vector, VECTOR_BYTES: a register or two, which hold several 16-byte lanes
 * - load, store, store_part: a vector, or its first bytes, at any address
 * - load_lanes, store_lanes: each lane at an address of its own
 * - load_triples, store_triples: a vector and a half, as the first 12 bytes of two vectors' lanes
 * - store_pixels: three or four vectors of 16-bit values, as saturated bytes in turn
 *
 * Order
 * - shuffle: bytes picked within each lane
 * - widen_low, widen_high: each lane's low or high eight bytes, as 16-bit values
 * - pack, pack_lanes: two vectors of 16-bit values as saturated bytes, in order or lane by lane
 * - pack_levels, pack_lane_levels: the same, once seven fraction bits are rounded off
 * - ready_to_round: what their values must have been through, before or after a lerp
 * - round_and_pack: both steps at once
 * - unzip_words: the even values of two vectors' lanes to one, and the odd ones to the other
 * - zip_lanes, unzip_lanes: two vectors' lanes in turn, and back
 * - zip_pieces: each lane's pieces of 1, 2, 4 or 8 bytes from two vectors, in turn
 * - transpose: 8 x 8 16-bit values in each lane of eight vectors
 *
 * 16-bit values
 * - splat, add, add_saturated, subtract, clamp, multiply_rounded, shift_left
 * - shift_right, which brings in zeros
 * - either, both: bitwise or, and
 * - lerp, lerp_pairs: the steps of lerp_down_loop and lerp_across_loop
 * - add_bytes: sums, laid out as widen_low and widen_high
 * - weigh_bytes: the same, with a 7-bit weight for each of the two
 * - mean_bytes: of each two bytes, as a byte, with a half rounded up
 * - weigh_byte_pairs: the dot product of each two bytes with two 7-bit weights
 *
 * Weighted sums
 * - Pair, pair_words: two vectors of 16-bit values, ready to be weighed
 * - pair_bytes, reorder_bytes: the same for bytes, in any order; and what restores that order
 * - load_neighbors, neighbors_in_order: likewise for each two pixels of a row of words
 * - pair_neighbors: likewise for each two words of two vectors
 * - WeightPair, load_weights: a weight for each of the two
 * - Sums, start_sums, add_pair, finish: a 32-bit sum for each 16-bit value
 *
 * 32-bit values
 * - splat32, shift32, clamp32, pack32, pack32_unsigned; load_widened, from narrower values
 * - add32, subtract32, shift32_left; multiply_high: the high halves of products of even numbers
 * - WideSums, start_wide, add_wide, finish_wide: a 64-bit sum for each
 * - splat_float, add_floats, multiply_floats; are_unequal, which gives a mask
 *
 * One that can permute 32-bit pieces across a whole vector also defines HAS_SPREAD, and its words.
 */
enum {
    LANES = VECTOR_BYTES / LANE_BYTES,
    WORDS = VECTOR_BYTES / 2,
    DWORDS = VECTOR_BYTES / 4,
    CACHE_LINE = 64,
    FRESH_ROWS = 3 /* of a vertical sum's last taps, which it fetches ahead for the next */
};

/* Steps through a row. A last block that would pass its end is moved back over the one before.
 * A row that is shorter than a block gets a whole one. */
#define FOR_BLOCKS(x, block, width) \
    for (ptrdiff_t next = 0, last = (width) - (block), x = 0; next < last + (block); \
         next += (block), x = next < last ? next : last)

/* Starts fetching what the next call will need. The address need not be valid. */
INLINE void prefetch(const uint8_t *now, ptrdiff_t ahead, int bytes)
{
    for (int at = 0; at < bytes; at += CACHE_LINE)
        __builtin_prefetch((const void *)((uintptr_t)now + (uintptr_t)(ahead + at)), 0, 2);
}

/* The same, all the way to the first cache, for a kernel that does little but move bytes. */
INLINE void prefetch_near(const uint8_t *now, ptrdiff_t ahead, int bytes)
{
    for (int at = 0; at < bytes; at += CACHE_LINE)
        __builtin_prefetch((const void *)((uintptr_t)now + (uintptr_t)(ahead + at)), 0, 3);
}

/* How a stage's sums begin and end, copied to where no store can alias it. */
typedef struct {
    Sums start;
    Vector low, high;
    int shift;
    bool clamps;
} Rounding;

INLINE Rounding rounding_of(const Stage *stage)
{
    return (Rounding){start_sums((int32_t)stage->sum.bias), splat((int16_t)stage->sum.low),
                      splat((int16_t)stage->sum.high), stage->sum.shift,
                      stage->sum.low > INT16_MIN || stage->sum.high < INT16_MAX};
}

/* Packing saturates by itself. */
INLINE Vector limited(Vector words, const Rounding *rounding, SampleType type)
{
    return type != U8 && rounding->clamps ? clamp(words, rounding->low, rounding->high) : words;
}

/* VECTOR_BYTES samples, from two vectors of words. */
INLINE void store_block(uint8_t *row, ptrdiff_t ahead, SampleType type, ptrdiff_t x, Vector left,
                        Vector right)
{
    uint8_t *to = row + x * sample_bytes(type);
    prefetch(to, ahead, VECTOR_BYTES * sample_bytes(type));
    if (type == U8) {
        store(to, pack(left, right));
    } else {
        store(to, left);
        store(to + VECTOR_BYTES, right);
    }
}

INLINE Vector load_each_lane(const uint8_t lane[LANE_BYTES])
{
    const uint8_t *starts[LANES];
    for (int l = 0; l < LANES; l++) starts[l] = lane;
    return load_lanes(starts, 0);
}

INLINE bool has_bits(Vector mask)
{
    uint64_t pieces[VECTOR_BYTES / 8], all = 0;
    store((uint8_t *)pieces, mask);
    for (int i = 0; i < VECTOR_BYTES / 8; i++) all |= pieces[i];
    return all;
}

/* DWORDS rows from `top` on, where band[r][l] is row 4l + r. A short band repeats its last row. */
INLINE void take_band(const Rows *rows, int top, const uint8_t *in[4][LANES],
                      uint8_t *out[4][LANES])
{
    for (int r = 0; r < DWORDS; r++) {
        in[r % 4][r / 4] = rows->in[min_int(top + r, rows->count - 1)];
        out[r % 4][r / 4] = rows->out[min_int(top + r, rows->count - 1)];
    }
}

/* Transposes `side` x `side` pieces in each lane of so many vectors. */
INLINE void transpose_pieces(Vector v[], int side)
{
#pragma GCC unroll 4
    for (int round = 1; round < side; round *= 2) {
        Vector zipped[LANE_BYTES];
#pragma GCC unroll 8
        for (int i = 0; i < side / 2; i++)
            zip_pieces(v[i], v[i + side / 2], LANE_BYTES / side, &zipped[2 * i],
                       &zipped[2 * i + 1]);
#pragma GCC unroll 16
        for (int i = 0; i < side; i++) v[i] = zipped[i];
    }
}

#ifdef HAS_SPREAD
#include "permuted.h"
enum { CAN_SPREAD = true };
#else
enum { CAN_SPREAD = false };
#endif
#include "wide.h"

#include "across.h"
#include "dither.h"
#include "down.h"
#include "floats.h"
#include "folded.h"
#include "gather.h"
#include "halved.h"
#include "moves.h"

#include "mix.h"
#ifdef HAVE_X86
#include "normalize.h"
#endif
#include "pixels.h"
#include "shrinking.h"
#include "strips.h"
#include "turn.h"

static Backend vector_backend(const char *name)
{
    Backend backend = loop_backend(name);
    backend.vector_bytes = VECTOR_BYTES;
    backend.kernels[OP_GATHER] = gather_vector;
    backend.kernels[OP_PICK] = pick_vector;
    backend.kernels[OP_LERP_ACROSS] = lerp_across_vector;
    backend.kernels[OP_LERP_DOWN] = lerp_down_vector;
    backend.kernels[OP_SUM_ACROSS] = sum_across_vector;
    backend.kernels[OP_SUM_DOWN] = sum_down_vector;
    backend.kernels[OP_FLOAT_ACROSS] = float_across_vector;
    backend.kernels[OP_FLOAT_DOWN] = float_down_vector;
    backend.kernels[OP_FLOAT_PAIRS] = float_pairs_vector;
    backend.kernels[OP_DITHER] = dither_vector;
    backend.kernels[OP_MIX] = mix_vector;
    backend.kernels[OP_INTERLEAVE] = interleave_vector;
    backend.kernels[OP_SHIFT] = shift_vector;
    backend.kernels[OP_LERP_BOTH] = lerp_both_vector;
    backend.kernels[OP_LERP_STRIPS] = lerp_strips_vector;
    backend.kernels[OP_SUM_FOLDED] = sum_folded_vector;
    backend.kernels[OP_SUM_HALVED] = sum_halved_vector;
    backend.kernels[OP_HALVE] = halve_vector;
    backend.kernels[OP_MIX_PIXELS] = mix_pixels_vector;
    backend.kernels[OP_MIX_PACKED] = mix_packed_vector;
    backend.kernels[OP_SWIZZLE] = swizzle_vector;
    backend.kernels[OP_COPY] = copy_vector;
#ifdef HAVE_X86
    backend.kernels[OP_LOOK_UP] = look_up_vector;
#endif
    backend.transpose = transpose_vector;
    backend.mirror = mirror_vector;
    return backend;
}
