/* Gives each step its size and its tables, as stage.h has them. Where a vector kernel for a special
 * case gives the same bytes sooner, it stands in for one step or two. */
#include "binder.h"

enum { MAX_CHANNELS = 1 << 15 };

static void bind_tables(const Binder *binder, Stage *stage, const Step *step)
{
    if (!TRAITS[stage->op].is_horizontal)
        keep_index(binder, &stage->first, step->table->first, (size_t)stage->height);
    switch (stage->op) {
    case OP_READ:
        for (int y = 0; y < stage->height; y++) ((int32_t *)stage->first.data)[y] += stage->y;
        stage->y = 0;
        break;
    case OP_GATHER: bind_gather(binder, stage, step); break;
    case OP_LERP_ACROSS: bind_lerp_across(binder, stage, step); break;
    case OP_SUM_ACROSS: bind_sum_across(binder, stage, step); break;
    case OP_LERP_DOWN: bind_lerp_down(binder, stage, step); break;
    case OP_SUM_DOWN: bind_sum_down(binder, stage, step); break;
    case OP_FLOAT_ACROSS:
        keep_sources(binder, stage, step);
        bind_floats_across(stage, step->table, step->channels, width_of(input_of(binder, step)),
                           binder->vector_bytes, binder->arena);
        break;
    case OP_FLOAT_DOWN: bind_floats(stage, step->table, 1, binder->arena); break;
    default: /* a pick */
        stage->taps = 1;
        if (binder->vector_bytes && keeps_places(step->table, input_of(binder, step)->stage.height))
            stage->op = OP_COPY;
    }
}

static int add_stage(Program *program, const Stage *stage)
{
    program->stages[program->stage_count] = *stage;
    return program->stage_count++;
}

/* A copy of a stage's rows, which lies where `place` does. */
static int add_copy(Program *program, int id, const Stage *place)
{
    const Stage *rows = &program->stages[id];
    return add_stage(program, &(Stage){.op = OP_COPY,
                                       .type = rows->type,
                                       .width = rows->width,
                                       .height = rows->height,
                                       .inputs = {id},
                                       .input_count = 1,
                                       .plane = place->plane,
                                       .x = place->x,
                                       .y = place->y,
                                       .group = place->group});
}

/* Rows that are shorter than a kernel's block go through rings, which have room for one. */
static int add_in_rings(Program *program, const Stage *cramped)
{
    Stage stage = *cramped;
    stage.plane = -1;
    for (int k = 0; k < stage.input_count; k++)
        if (program->stages[stage.inputs[k]].plane >= 0)
            stage.inputs[k] = add_copy(program, stage.inputs[k], &stage);
    const int id = add_stage(program, &stage);
    return cramped->plane < 0 ? id : add_copy(program, id, cramped);
}

/* Adds a step's stage after those that it draws on. Returns its place in the program. */
static int bind_step(Binder *binder, int number)
{
    if (binder->ids[number] >= 0) return binder->ids[number];
    const Step *step = &binder->steps[number];
    Stage stage = step->stage;
    stage.width = width_of(step);
    if (step->table) bind_tables(binder, &stage, step);
    for (int k = 0; k < stage.input_count; k++)
        stage.inputs[k] = bind_step(binder, stage.inputs[k]);
    const int input_width = stage.input_count ? width_of(input_of(binder, step)) : stage.width;
    return binder->ids[number] = is_cramped(&stage, input_width, binder->vector_bytes)
                                     ? add_in_rings(binder->program, &stage)
                                     : add_stage(binder->program, &stage);
}

/* Fills in a step's size, its place and its table. */
static const char *measure(Step *step, Tables *tables)
{
    const Lattice *columns = tables->lattices[ACROSS], *rows = tables->lattices[DOWN];
    const Traits traits = TRAITS[step->stage.op];
    step->pixels = columns[step->grid[ACROSS]].length;
    step->stage.height = rows[step->grid[DOWN]].length;
    step->stage.x = columns[step->place.grid[ACROSS]].start * step->place.step;
    step->stage.y = rows[step->place.grid[DOWN]].start;
    REQUIRE(width_of(step) <= MAX_WIDTH);
    REQUIRE(!traits.is_horizontal || columns[step->source].length * step->stage.step <= MAX_WIDTH);
    if (!traits.table) return NULL;

    const int axis = traits.is_horizontal ? ACROSS : DOWN;
    const int taps = (step->table = shares_of(tables, axis, step->source, step->grid[axis]))->taps;
    const bool fits = traits.table == PICKS   ? taps == 1
                      : traits.table == LERPS ? taps == 2
                                              : taps > 1;
    return fits ? NULL : "the tables that it was made for";
}

const char *bind_program(Program *program, const Plan *plan, Tables *tables, Arena *arena)
{
    Step *steps = allocate(&tables->arena, MAX_STEPS, sizeof(Step));
    Binder binder = {steps,          plan->step_count,           program, arena,
                     &tables->arena, plan->backend.vector_bytes, {0}};
    memset(binder.ids, -1, sizeof binder.ids);
    for (int number = 0; number < plan->step_count; number++) {
        steps[number] = plan->steps[number];
        const char *fault = measure(&steps[number], tables);
        if (fault) return fault;
    }
    thin_out(&binder);
    program->backend = plan->backend;
    program->stages =
        allocate(binder.scratch, (size_t)binder.step_count * (1 + MOST_COPIES), sizeof(Stage));
    program->stage_count = 0;
    for (int number = 0; number < plan->step_count; number++)
        if (steps[number].stage.plane >= 0 && steps[number].stage.op != OP_READ)
            bind_step(&binder, number);
    const size_t bytes = (size_t)program->stage_count * sizeof(Stage);
    program->stages = memcpy(allocate(arena, bytes, 1), program->stages, bytes);
    schedule(program);
    return link_program(program);
}

static const char *check_step(const Step *step, int number)
{
    const Stage *stage = &step->stage;
    REQUIRE(within(stage->op, 0, OP_COUNT - 1) && !TRAITS[stage->op].is_bound);
    REQUIRE(within(stage->type, 0, SAMPLE_TYPE_COUNT - 1)
            && within(stage->group, 0, MAX_PLANES - 1));
    REQUIRE(within(step->channels, 1, MAX_CHANNELS) && within(stage->step, 0, MAX_CHANNELS)
            && within(step->place.step, 0, MAX_CHANNELS));
    REQUIRE(stage->op != OP_FLOAT_ACROSS || stage->step == step->channels);
    REQUIRE((stage->op != OP_FLOAT_ACROSS && stage->op != OP_FLOAT_DOWN) || is_float(stage->type));
    REQUIRE(within(step->source, 0, LATTICES - 1));
    for (int axis = 0; axis < AXES; axis++)
        REQUIRE(within(step->grid[axis], 0, LATTICES - 1)
                && within(step->place.grid[axis], 0, LATTICES - 1));
    for (int k = 0; k < MAX_INPUTS; k++) REQUIRE(within(step->offsets[k], 0, MAX_INPUTS - 1));
    REQUIRE(within(stage->input_count, 0, MAX_INPUTS));
    for (int k = 0; k < stage->input_count; k++) REQUIRE(within(stage->inputs[k], 0, number - 1));
    REQUIRE(!TRAITS[stage->op].table || stage->input_count == (stage->op != OP_READ));
    REQUIRE(step->quantization.is_lerp == (TRAITS[stage->op].table == LERPS));
    REQUIRE(stage->op != OP_LERP_ACROSS || stage->type == I16);
    REQUIRE(within(step->quantization.dropped, -24, 24)
            && within(step->quantization.narrow_bits, 0, 31));
    return NULL;
}

const char *check_plan(const Plan *plan)
{
    const char *fault = NULL;
    for (int number = 0; number < plan->step_count && !fault; number++)
        fault = check_step(&plan->steps[number], number);
    return fault;
}
