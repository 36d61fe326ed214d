/* Turns any rearrangement of a row into vector loads, permutes and shuffles. */
#include <string.h>

#include "bind.h"

enum {
    ZERO = 0x80,     /* selects nothing in pshufb and in tbl */
    PIECE_BYTES = 4, /* what a permute across lanes moves */
    PIECES = MAX_VECTOR_BYTES / PIECE_BYTES,
    VECTOR_LANES = MAX_VECTOR_BYTES / LANE_BYTES,
    MOST_PAIRS = 32,
    FOUND = 1 << 30,
};

/* Which bytes of a row each lane of the result is made of. */
typedef struct {
    int32_t *index; /* [sets][lanes][entries] */
    int sets, entries;
    size_t lanes;
} Wanted;

static inline int32_t least(const int32_t *values, int count)
{
    int32_t found = FOUND;
    for (int i = 0; i < count; i++) found = min_int(found, values[i]);
    return found;
}

static inline int32_t greatest(const int32_t *values, int count)
{
    int32_t found = 0;
    for (int i = 0; i < count; i++) found = max_int(found, values[i]);
    return found;
}

/* A window starts at the leftmost byte that its lane still lacks, on a multiple of `unit`. It takes
 * what it reaches, and marks that as found. Returns whether any is left. */
static inline bool take_window(int32_t *restrict lacking, int entries, int last, int unit,
                               int32_t *restrict start, uint8_t *restrict shuffle)
{
    const int32_t from = *start = min_int(least(lacking, entries) & -unit, last);
    int32_t left = 0;
    for (int i = 0; i < entries; i++) {
        const bool is_reached = lacking[i] - from < LANE_BYTES;
        shuffle[i] = (uint8_t)(is_reached ? lacking[i] - from : ZERO);
        lacking[i] = is_reached ? FOUND : lacking[i];
        left |= lacking[i] ^ FOUND;
    }
    return left;
}

/* Sets the gather's windows and shuffles. Returns where they start: [sets][windows][lanes]. */
static int32_t *cover(Gather *gather, Wanted wanted, int last, int unit, Arena *arena)
{
    const size_t lanes = wanted.lanes, all = lanes * (size_t)wanted.sets,
                 entries = (size_t)wanted.entries;
    int32_t *starts[LANE_BYTES];
    uint8_t *shuffles[LANE_BYTES];
    int windows = 0;
    for (bool is_lacking = true; is_lacking && windows < LANE_BYTES; windows++) {
        starts[windows] = allocate(arena, all, sizeof(int32_t) + entries);
        shuffles[windows] = (uint8_t *)(starts[windows] + all);
        is_lacking = false;
        for (size_t l = 0; l < all; l++) {
            int32_t *lacking = wanted.index + l * entries, *start = starts[windows] + l;
            uint8_t *shuffle = shuffles[windows] + l * entries;
            is_lacking |= entries == LANE_BYTES
                              ? take_window(lacking, LANE_BYTES, last, unit, start, shuffle)
                              : take_window(lacking, 2 * LANE_BYTES, last, unit, start, shuffle);
        }
    }
    gather->windows = windows;
    int32_t *offsets =
        allocate_table(arena, &gather->offsets, all * (size_t)windows, sizeof(int32_t));
    uint8_t *orders = allocate_table(arena, &gather->shuffles, all * (size_t)windows, entries);
    for (size_t set = 0, at = 0; set < (size_t)wanted.sets; set++)
        for (int w = 0; w < windows; w++, at += lanes) {
            memcpy(offsets + at, starts[w] + set * lanes, lanes * sizeof(int32_t));
            memcpy(orders + at * entries, shuffles[w] + set * lanes * entries, lanes * entries);
        }
    return offsets;
}

/* Loads of up to so many whole vectors, if all that a vector needs lies that close together. */
static bool spread(Gather *gather, Wanted wanted, int row_bytes, int most_vectors, Arena *arena)
{
    const size_t per_set = wanted.lanes / VECTOR_LANES, vectors = per_set * (size_t)wanted.sets;
    const int each = VECTOR_LANES * wanted.entries;
    int span = 0;
    for (size_t v = 0; v < vectors; v++) {
        const int32_t *index = wanted.index + v * (size_t)each;
        span = max_int(span, greatest(index, each) - least(index, each));
    }
    const int reach = (span / MAX_VECTOR_BYTES + 1) * MAX_VECTOR_BYTES;
    if (reach > min_int(most_vectors * MAX_VECTOR_BYTES, row_bytes)) return false;

    int32_t *bases = allocate(arena, vectors, sizeof(int32_t));
    for (size_t v = 0; v < vectors; v++) {
        int32_t *index = wanted.index + v * (size_t)each;
        bases[v] = min_int(least(index, each), row_bytes - reach);
        for (int i = 0; i < each; i++) index[i] -= bases[v];
    }
    const int32_t *starts = cover(gather, wanted, reach - LANE_BYTES, PIECE_BYTES, arena);
    const size_t windows = (size_t)gather->windows;
    uint8_t *pieces = allocate_table(arena, &gather->spreads, vectors * windows, PIECES);
    int32_t *offsets = allocate_table(arena, &gather->offsets, vectors * windows, sizeof(int32_t));
    for (size_t i = 0; i < vectors * windows * PIECES; i++)
        pieces[i] = (uint8_t)(starts[i / VECTOR_LANES] / PIECE_BYTES + (int)(i % VECTOR_LANES));
    for (size_t i = 0; i < vectors * windows; i++)
        offsets[i] = bases[i / (per_set * windows) * per_set + i % per_set];
    gather->reach = (Reach)reach;
    return true;
}

void find_windows(Gather *gather, int32_t *index, int sets, size_t count, int row_bytes,
                  int vector_bytes, Arena *arena)
{
    gather->reach = LANE;
    const size_t padded = round_up(count, MAX_VECTOR_BYTES);
    for (int32_t *set = index; set < index + (size_t)sets * padded; set += padded)
        for (size_t i = count; i < padded; i++) set[i] = set[count - 1];
    const Wanted wanted = {index, sets, LANE_BYTES, padded / LANE_BYTES};
    if (vector_bytes != MAX_VECTOR_BYTES || !spread(gather, wanted, row_bytes, 2, arena))
        cover(gather, wanted, row_bytes - LANE_BYTES, 1, arena);
}

/* A copy of `width` items, in which a last block that would pass the end is moved back. */
static void *in_blocks(const void *items, size_t item_bytes, size_t width, size_t block,
                       Arena *arena)
{
    const size_t whole = width / block * block;
    uint8_t *copy =
        memcpy(allocate(arena, round_up(width, block), item_bytes), items, whole * item_bytes);
    if (whole < width)
        memcpy(copy + whole * item_bytes, (const uint8_t *)items + (width - block) * item_bytes,
               block * item_bytes);
    return copy;
}

/* A lane of bytes is packed from the same lane of two vectors of words. Returns a copy of `count`
 * items, one for each lane of words, in the order that this needs. */
static void *in_packing_order(const void *items, size_t item_bytes, size_t count, int vector_bytes,
                              Arena *arena)
{
    const size_t lanes = (size_t)vector_bytes / LANE_BYTES;
    const uint8_t *from = items;
    uint8_t *copy = allocate(arena, count, item_bytes);
    for (uint8_t *to = copy; to < copy + count * item_bytes; to += 2 * lanes * item_bytes)
        for (size_t i = 0; i < 2 * lanes; i++, from += item_bytes)
            memcpy(to + (i % 2 * lanes + i / 2) * item_bytes, from, item_bytes);
    return copy;
}

static bool has_one_window(const int32_t *index, size_t count, int entries)
{
    for (const int32_t *lane = index; lane < index + count; lane += entries)
        if (greatest(lane, entries) - least(lane, entries) >= LANE_BYTES) return false;
    return true;
}

bool find_blocks(Stage *stage, const int32_t *pairs, const int16_t *weights, int row_bytes,
                 int vector_bytes, Arena *arena)
{
    Lerp *lerp = &stage->lerp;
    const bool is_strips = stage->op == OP_LERP_STRIPS, packs = stage->type == U8;
    const size_t width = (size_t)stage->width, block = (size_t)block_width(stage, vector_bytes),
                 count = 2 * round_up(width, block);
    if (width < block) return false;
    int32_t *index = in_blocks(pairs, 2 * sizeof *pairs, width, block, arena);
    lerp->shares_loads = is_strips && packs && has_one_window(index, count, 2 * LANE_BYTES);
    if (is_strips && !lerp->shares_loads && !has_one_window(index, count, LANE_BYTES)) return false;

    const int entries = LANE_BYTES << lerp->shares_loads;
    Wanted wanted = {index, 1, entries, count / (size_t)entries};
    lerp->gather.reach = LANE;
    Gather spreading = lerp->gather;
    if (vector_bytes == MAX_VECTOR_BYTES
        && spread(&spreading, wanted, row_bytes, is_strips ? 1 : 2, arena)
        && (!is_strips || spreading.windows == 1)) {
        lerp->gather = spreading;
    } else {
        if (spreading.windows)
            wanted.index = in_blocks(pairs, 2 * sizeof *pairs, width, block, arena);
        if (packs && !lerp->shares_loads)
            wanted.index = in_packing_order(wanted.index, LANE_BYTES * sizeof *index, wanted.lanes,
                                            vector_bytes, arena);
        cover(&lerp->gather, wanted, row_bytes - LANE_BYTES, 1, arena);
    }
    Table *shuffles = &lerp->gather.shuffles, *across = &lerp->across;
    *across = (Table){in_blocks(weights, sizeof *weights, width, block, arena), count};
    if (lerp->shares_loads)
        shuffles->data =
            in_packing_order(shuffles->data, LANE_BYTES, count / LANE_BYTES, vector_bytes, arena);
    if (packs && (lerp->shares_loads || lerp->gather.reach == LANE))
        across->data =
            in_packing_order(across->data, LANE_BYTES, count / LANE_BYTES, vector_bytes, arena);
    return true;
}

bool find_permutes(Sum *sum, const Shares *table, const Weights *weights, Arena *arena)
{
    const int count = (int)round_up((size_t)table->outputs, 2 * PIECES), last = table->outputs - 1;
    Sum found = *sum;
    int32_t *offsets = allocate_table(arena, &found.permuted.offsets, (size_t)count / PIECES,
                                      sizeof(int32_t)),
            odd = 0;
    uint8_t *pieces = allocate_table(arena, &found.permuted.spreads, (size_t)count, 1);
    for (int v = 0; v < count / PIECES; v++) {
        int32_t first[PIECES];
        for (int i = 0; i < PIECES; i++) first[i] = table->first[min_int(v * PIECES + i, last)];
        const int base = least(first, PIECES), farthest = (greatest(first, PIECES) - base) / 2;
        if (farthest >= 2 * PIECES || farthest != (first[PIECES - 1] - base) / 2)
            return false; /* the kernel takes the last for that */
        for (int i = 0; i < PIECES; i++)
            pieces[v * PIECES + i] = (uint8_t)((first[i] - base) / 2), odd |= (first[i] - base) % 2;
        offsets[v] = 2 * base;
    }
    const int pairs = found.permuted.pairs = (table->taps + odd + 1) / 2;
    if (pairs > MOST_PAIRS) return false;

    int16_t *all =
        allocate_table(arena, &found.weights, (size_t)count * (size_t)pairs, 2 * sizeof(int16_t));
    memset(all, 0, found.weights.bytes);
    for (int x = 0; x < count; x++) {
        const int output = min_int(x, last),
                  early = (table->first[output] - offsets[x / PIECES] / 2)
                          % 2; /* a sample, with a zero */
        int16_t *block = all + (x / (2 * PIECES) * pairs * 2 * PIECES + x % (2 * PIECES)) * 2;
        for (int k = 0; k < table->taps; k++)
            block[(k + early) / 2 * 4 * PIECES + (k + early) % 2] =
                (int16_t)weights->values[output * table->taps + k];
    }
    *sum = found;
    return true;
}
