/* Where a pass across uses few of its input's pixels, the steps before it need not make the rest.
 * Those that treat each column by itself get only the columns that are used, from a gather. */
#include "binder.h"

enum { LEAST_THINNING = 4 }; /* below which the gather costs more than it saves */

static bool keeps_columns(const Binder *binder, const Step *step)
{
    if (step->stage.input_count != 1) return false;
    switch (step->stage.op) {
    case OP_GATHER: return keeps_places(step->table, input_of(binder, step)->pixels);
    case OP_PICK:
    case OP_LERP_DOWN:
    case OP_SUM_DOWN:
    case OP_FLOAT_DOWN:
    case OP_MIX:
    case OP_SHIFT: return step->pixels == input_of(binder, step)->pixels;
    default: return false;
    }
}

/* A table like this one, whose outputs start `pitch` apart. */
static Shares *evenly_spaced(const Binder *binder, Shares table, int pitch)
{
    table.first = allocate(binder->scratch, (size_t)table.outputs, sizeof(int32_t));
    for (int i = 0; i < table.outputs; i++) table.first[i] = i * pitch;
    return memcpy(allocate(binder->scratch, 1, sizeof table), &table, sizeof table);
}

static int add_step(Binder *binder, const Step *step)
{
    binder->steps[binder->step_count] = *step;
    return binder->step_count++;
}

/* Adds a step that has only some columns of this one. Returns its number. */
static int thinned(Binder *binder, int number, Shares *columns, int group)
{
    Step step = binder->steps[number];
    if (keeps_columns(binder, &step)) {
        step.stage.inputs[0] = thinned(binder, step.stage.inputs[0], columns, group);
        if (step.stage.op == OP_GATHER) step.table = evenly_spaced(binder, *columns, 1);
    } else {
        const Stage gather = {.op = OP_GATHER,
                              .type = step.stage.type,
                              .height = step.stage.height,
                              .inputs = {number},
                              .input_count = 1,
                              .plane = -1,
                              .group = group,
                              .step = step.channels};
        step = (Step){gather, .channels = step.channels, .offsets = {0, 1, 2, 3}, .table = columns};
    }
    step.pixels = columns->outputs;
    return add_step(binder, &step);
}

static void thin_before(Binder *binder, Step *across)
{
    const Shares *table = across->table;
    const Step *input = input_of(binder, across);
    int added = 1;
    for (const Step *step = input; keeps_columns(binder, step); step = input_of(binder, step))
        added++;
    if (added == 1 || input->channels > MAX_INPUTS || binder->step_count + added > MAX_STEPS
        || input->pixels < (int64_t)LEAST_THINNING * table->outputs * table->taps)
        return;

    Shares *columns =
        evenly_spaced(binder, (Shares){.outputs = table->outputs * table->taps, .taps = 1}, 0);
    for (int i = 0; i < columns->outputs; i++)
        columns->first[i] = table->first[i / table->taps] + i % table->taps;
    across->stage.inputs[0] =
        thinned(binder, across->stage.inputs[0], columns, across->stage.group);
    across->table = evenly_spaced(binder, *table, table->taps);
}

void thin_out(Binder *binder)
{
    for (int number = binder->step_count; number--;)
        if (TRAITS[binder->steps[number].stage.op].is_horizontal)
            thin_before(binder, &binder->steps[number]);
}
