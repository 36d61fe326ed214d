/* Lays out the tables of the sums of floats. */
#include "bind.h"

void bind_floats(Stage *stage, const Shares *table, int repeat, Arena *arena)
{
    const size_t taps = (size_t)(stage->taps = table->taps);
    void *all =
        allocate_table(arena, &stage->floats.shares, (uint64_t)(table->outputs * repeat) * taps,
                       (size_t)sample_bytes(stage->type));
    size_t at = 0;
    for (const double *shares = table->shares;
         shares < table->shares + (size_t)table->outputs * taps; shares += taps)
        for (int copy = 0; copy < repeat; copy++)
            for (size_t k = 0; k < taps; k++, at++)
                if (stage->type == F32)
                    ((float *)all)[at] = (float)shares[k];
                else
                    ((double *)all)[at] = shares[k];
}

/* Leaves out the samples that no output uses, as when a filter is not widened. */
static void find_tiles(Stage *stage, const Shares *table, int input_width, Arena *arena)
{
    int32_t *tiles = allocate(arena, (size_t)input_width / 4 + 1, sizeof *tiles), count = 0,
            covered = 0;
    for (int i = 0; i < table->outputs && input_width >= 4; i++) {
        const int end = min_int((table->first[i] + table->taps) * stage->step, input_width);
        for (covered = max_int(covered, table->first[i] * stage->step); covered < end; covered += 4)
            tiles[count++] = min_int(covered, input_width - 4);
    }
    stage->floats.tiles = (Table){tiles, (size_t)count * sizeof *tiles};
}

/* A run is four outputs of one channel, or up to four channels of one output. Its loads and its
 * store take a whole lane, so the runs stop short of the row's end. */
static void bind_pairs(Stage *stage, const Shares *table, int channels, int input_width, int lanes,
                       Arena *arena)
{
    const int32_t *first = stage->first.data;
    const int width = stage->width;
    stage->op = OP_FLOAT_PAIRS;
    stage->taps = 2;
    float *shares =
        allocate_table(arena, &stage->pairs.shares, 2 * (uint64_t)width, sizeof *shares);
    for (int i = 0, x = 0; i < table->outputs; i++)
        for (int c = 0; c < channels; c++, x++)
            for (int k = 0; k < 2; k++) shares[k * width + x] = (float)table->shares[2 * i + k];

    int32_t *runs = allocate(arena, (size_t)width + 1, sizeof *runs), count = 0, x = 0;
    while (x + 4 <= width
           && (channels == 1 ? first[x + 3] : first[x] + channels) + 4 <= input_width) {
        runs[count++] = x;
        x += channels == 1 ? 4 : min_int(4, channels - x % channels);
    }
    runs[count] = x;
    count -= count % lanes;
    stage->pairs.runs = (Table){runs, (size_t)count * sizeof *runs};
    stage->pairs.rest = runs[count];
}

void bind_floats_across(Stage *stage, const Shares *table, int channels, int input_width,
                        int vector_bytes, Arena *arena)
{
    if (vector_bytes && stage->type == F32 && table->taps == 2 && input_width > 4 * stage->width) {
        bind_pairs(stage, table, channels, input_width, vector_bytes / LANE_BYTES, arena);
    } else {
        bind_floats(stage, table, channels, arena);
        find_tiles(stage, table, input_width, arena);
    }
}
