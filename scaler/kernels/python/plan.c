/* Plan(backend, steps), and its method `bind`. */
#include "objects.h"

typedef struct {
    PyObject_HEAD
    Plan plan;
} PlanObject;

/* A converter for "O&". The copy is aligned, and out of the reach of Python once it is checked. */
static int copy_table(PyObject *object, void *address)
{
    Table *table = address;
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE) < 0) return 0;
    table->bytes = (size_t)view.len;
    table->data = aligned_alloc(MAX_VECTOR_BYTES, round_up(table->bytes + 1, MAX_VECTOR_BYTES));
    if (!table->data)
        PyErr_NoMemory();
    else if (view.len)
        memcpy(table->data, view.buf, table->bytes);
    PyBuffer_Release(&view);
    return table->data != NULL;
}

static bool parse_step(PyObject *fields, Step *step)
{
    static char *names[] = {"op", "type", "grid", "channels", "inputs", "low", "high", "group", "plane", "place", "source", "offsets",
                            "quantization", "taps", "step", "wide", "bias", "shift", "index", "weights", "roundings", NULL};
    Stage *stage = &step->stage;
    int op, type, wide = 0, *in = stage->inputs, *at = step->offsets;
    long long bias = 0;
    PyObject *inputs, *grid, *place = NULL, *offsets = NULL;
    if (!PyDict_Check(fields)) return PyErr_Format(PyExc_TypeError, "a step must be a dict");
    stage->plane = -1;
    PyObject *none = PyTuple_New(0);
    const bool parsed = none && PyArg_ParseTupleAndKeywords(
        none, fields, "iiOiO!iii|iOiO!O&iipLiO&O&O&", names, &op, &type, &grid, &step->channels, &PyTuple_Type, &inputs,
        &stage->low, &stage->high, &stage->group, &stage->plane, &place, &step->source, &PyTuple_Type, &offsets, parse_quantization,
        &step->quantization, &stage->taps, &stage->step, &wide, &bias, &stage->shift, copy_table, &stage->index, copy_table,
        &stage->weights, copy_table, &stage->roundings);
    Py_XDECREF(none);
    if (!parsed || !PyArg_ParseTuple(inputs, "|iiii", &in[0], &in[1], &in[2], &in[3])
        || !PyArg_Parse(grid, "(ii)", &step->grid[ACROSS], &step->grid[DOWN])
        || (place && !PyArg_Parse(place, "(iii)", &step->place.grid[ACROSS], &step->place.grid[DOWN], &step->place.step))
        || (offsets && !PyArg_ParseTuple(offsets, "|iiii", &at[0], &at[1], &at[2], &at[3])))
        return false;
    stage->op = (Operation)op;
    stage->type = (SampleType)type;
    stage->input_count = (int)PyTuple_Size(inputs);
    stage->wide = wide;
    stage->bias = bias;
    return true;
}

static bool parse_plan(PyObject *args, Plan *plan)
{
    const char *name;
    PyObject *steps;
    if (!PyArg_ParseTuple(args, "sO!", &name, &PyTuple_Type, &steps)) return false;

    Backend found[MAX_BACKENDS];
    for (int i = find_backends(found); i--;)
        if (strcmp(found[i].name, name) == 0) plan->backend = found[i];
    const Py_ssize_t count = PyTuple_Size(steps);
    const char *fault = !plan->backend.name ? "a backend that this CPU runs" : count > MAX_STAGES ? "fewer steps" : NULL;
    if (!fault) {
        if (!(plan->steps = calloc((size_t)count + 1, sizeof(Step)))) return PyErr_NoMemory();
        plan->step_count = (int)count;
        for (int number = 0; number < count; number++)
            if (!parse_step(PyTuple_GetItem(steps, number), &plan->steps[number])) return false;
        fault = check_plan(plan);
    }
    return !fault || PyErr_Format(PyExc_ValueError, "a plan needs %s", fault);
}

static PyObject *plan_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PlanObject *self = (PlanObject *)PyType_GenericAlloc(type, 0);
    if (self && !parse_plan(args, &self->plan)) Py_CLEAR(self);
    return (PyObject *)self;
}

static void plan_dealloc(PyObject *object)
{
    Plan *plan = &((PlanObject *)object)->plan;
    for (Step *step = plan->steps; step && step < plan->steps + plan->step_count; step++) {
        free(step->stage.index.data);
        free(step->stage.weights.data);
        free(step->stage.roundings.data);
    }
    free(plan->steps);
    free_object(object);
}

static int parse_shapes(PyObject *object, void *address)
{
    Shapes *shapes = address;
    int *rows = shapes->rows, *bytes = shapes->row_bytes;
    if (!PyArg_ParseTuple(object, "(ii)|(ii)(ii)(ii)", &rows[0], &bytes[0], &rows[1], &bytes[1], &rows[2], &bytes[2],
                          &rows[3], &bytes[3]))
        return 0;
    shapes->count = (int)PyTuple_Size(object);
    return 1;
}

static bool bind_into(ProgramObject *made, const Plan *plan, Tables *tables)
{
    jmp_buf failure;
    if (setjmp(failure)) return PyErr_NoMemory();
    made->arena.failure = tables->arena.failure = &failure;
    const char *fault = bind_program(&made->program, plan, tables, &made->arena);
    return !fault || PyErr_Format(PyExc_ValueError, "a program needs %s", fault);
}

static PyObject *plan_bind(PyObject *object, PyObject *args)
{
    ProgramObject *made = (ProgramObject *)PyType_GenericAlloc(program_type, 0);
    if (!made) return NULL;
    TablesObject *tables;
    made->plan = Py_NewRef(object);
    if (!PyArg_ParseTuple(args, "O!O&O&", tables_type, &tables, parse_shapes, &made->program.source, parse_shapes, &made->program.output)
        || !bind_into(made, &((PlanObject *)object)->plan, &tables->tables))
        Py_CLEAR(made);
    return (PyObject *)made;
}

static PyMethodDef methods[] = {{"bind", plan_bind, METH_VARARGS, NULL}, {0}};
static PyType_Slot slots[] = {{Py_tp_new, plan_new}, {Py_tp_dealloc, plan_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec plan_spec = {.name = "scaler._native.Plan", .basicsize = sizeof(PlanObject), .flags = Py_TPFLAGS_DEFAULT, .slots = slots};
