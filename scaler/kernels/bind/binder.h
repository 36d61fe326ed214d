/* What the files that bind one kind of step share. */
#ifndef SCALER_BINDER_H
#define SCALER_BINDER_H

#include <string.h>

#include "bind.h"

typedef struct {
    Step *steps; /* the plan's, with their sizes and tables; and room for more */
    int step_count;
    Program *program;
    Arena *arena, *scratch;
    int vector_bytes;
    int ids[MAX_STEPS]; /* each step's stage, once it has one */
} Binder;

static inline const Step *input_of(const Binder *binder, const Step *step)
{
    return &binder->steps[step->stage.inputs[0]];
}

static inline int width_of(const Step *step) { return step->pixels * step->channels; }

static inline int row_bytes_of(const Step *step)
{
    return width_of(step) * sample_bytes(step->stage.type);
}

static inline const Weights *weights_for(const Binder *binder, const Step *step)
{
    return weights_of(step->table, step->quantization, binder->scratch);
}

/* Of a channel, in each of its input's pixels. More channels than have offsets are in order. */
static inline int offset_of(const Step *step, int channel)
{
    return step->channels > MAX_INPUTS ? channel : step->offsets[channel];
}

static inline void keep_index(const Binder *binder, Table *table, const int32_t *index,
                              size_t count)
{
    memcpy(allocate_table(binder->arena, table, count, sizeof(int32_t)), index,
           count * sizeof(int32_t));
}

/* The place of each output sample's first source, as `size` bytes in turn. */
static inline void list_sources(int32_t *index, const Step *step, int size)
{
    const Shares *table = step->table;
    for (int i = 0; i < table->outputs; i++)
        for (int c = 0; c < step->channels; c++)
            for (int byte = 0; byte < size; byte++)
                *index++ = (table->first[i] * step->stage.step + offset_of(step, c)) * size + byte;
}

static inline void keep_sources(const Binder *binder, Stage *stage, const Step *step)
{
    list_sources(
        allocate_table(binder->arena, &stage->first, (size_t)stage->width, sizeof(int32_t)), step,
        1);
}

/* Whether it takes whole pixels, of which a lane holds whole pairs. */
static inline bool tiles_a_lane(const Step *step)
{
    const int channels = step->channels;
    bool tiles = channels == step->stage.step && (channels == 1 || channels == 2 || channels == 4);
    for (int c = 0; c < channels && tiles; c++) tiles = step->offsets[c] == c;
    return tiles;
}

/* Whether it takes each of so many samples, in turn. */
static inline bool keeps_places(const Shares *table, int inputs)
{
    bool keeps = table->taps == 1 && table->outputs == inputs;
    for (int i = 0; keeps && i < inputs; i++) keeps = table->first[i] == i;
    return keeps;
}

/* thinning.c: it adds steps, and may leave others unused. */
void thin_out(Binder *binder);

/* gathers.c */
void bind_gather(const Binder *binder, Stage *stage, const Step *step);
void bind_lerp_across(const Binder *binder, Stage *stage, const Step *step);
void bind_lerp_down(const Binder *binder, Stage *stage, const Step *step);

/* sums.c */
void bind_sum_across(const Binder *binder, Stage *stage, const Step *step);
void bind_sum_down(const Binder *binder, Stage *stage, const Step *step);

#endif
