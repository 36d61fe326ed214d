/* The vector kernels, written once. A backend's file defines these words and then includes this one:
 *
 *   Vector, VECTOR_BYTES        a register or two: several 16-byte lanes
 *   load, store, splat          whole vectors at any address; a 16-bit value in every place
 *   load_lanes, store_lanes     each lane at an address of its own
 *   widen_low, widen_high       each lane's low or high eight bytes, as 16-bit values
 *   pack, pack_lanes            two vectors of 16-bit values as saturated bytes: in order, or lane by lane
 *   shuffle, either             bytes picked within each lane; bitwise or
 *   subtract, clamp             on 16-bit values
 *   lerp, lerp_pairs            the steps of lerp_down_loop and lerp_across_loop
 *   pack_levels                 pack, once seven fraction bits are rounded off
 *   transpose                   8 x 8 16-bit values in each lane of eight vectors
 *   Sums, start_sums, add_pair, finish                 a 32-bit sum for each 16-bit value
 *   ByteSums, start_byte_sums, add_byte_pair, finish_bytes      and for each byte
 *
 * A row that does not end on a whole vector gets its last vector moved back over the one before.
 * Only rows shorter than a vector, and wide sums, go to the plain loops.
 */
enum { LANES = VECTOR_BYTES / LANE_BYTES, WORDS = VECTOR_BYTES / 2 };

/* Where the block after the one at x starts: `width` once the row is done. */
INLINE int next_block(int x, int block, int width)
{
    return x + 2 * block <= width || x + block == width ? x + block : width - block;
}

#include "across.h"
#include "down.h"
#include "gather.h"

static Backend vector_backend(const char *name)
{
    Backend backend = loop_backend(name);
    backend.vector_bytes = VECTOR_BYTES;
    backend.kernels[OP_GATHER] = gather_vector;
    backend.kernels[OP_LERP_ACROSS] = lerp_across_vector;
    backend.kernels[OP_LERP_DOWN] = lerp_down_vector;
    backend.kernels[OP_SUM_ACROSS] = sum_across_vector;
    backend.kernels[OP_SUM_DOWN] = sum_down_vector;
    backend.kernels[OP_MIX] = sum_down_vector;
    return backend;
}
