/* scaler._native: hands programs and planes from Python to the kernels. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "program.h"

enum { MAX_IDLE = 64 };

typedef struct {
    PyObject_HEAD
    Program program;
    Workspace *idle[MAX_IDLE]; /* guarded by the GIL */
    int idle_count;
} ProgramObject;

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

static bool parse_stage(PyObject *fields, Stage *stage)
{
    static char *names[] = {"op", "type", "width", "height", "inputs", "plane", "x", "y", "ring", "batch",
                            "group", "taps", "step", "wide", "bias", "shift", "low", "high", "index",
                            "weights", "windows", "offsets", "shuffles", "short_weights", "spreads", "across_weights",
                            "roundings", "reach", NULL};
    int op, type, wide = 0, short_weights = 0, reach = LANE, *in = stage->inputs;
    long long bias = 0;
    PyObject *inputs;
    if (!PyDict_Check(fields)) {
        PyErr_SetString(PyExc_TypeError, "a stage must be a dict");
        return false;
    }
    stage->plane = -1;
    stage->batch = 1;
    PyObject *none = PyTuple_New(0);
    const bool parsed = none && PyArg_ParseTupleAndKeywords(
        none, fields, "iiiiO!|iiiiiiiipLiiiO&O&iO&O&pO&O&O&i", names, &op, &type, &stage->width, &stage->height,
        &PyTuple_Type, &inputs, &stage->plane, &stage->x, &stage->y, &stage->ring, &stage->batch, &stage->group,
        &stage->taps, &stage->step, &wide, &bias, &stage->shift, &stage->low, &stage->high, copy_table, &stage->index,
        copy_table, &stage->weights, &stage->windows, copy_table, &stage->offsets, copy_table, &stage->shuffles,
        &short_weights, copy_table, &stage->spreads, copy_table, &stage->across_weights, copy_table, &stage->roundings, &reach);
    Py_XDECREF(none);
    if (!parsed || !PyArg_ParseTuple(inputs, "|iiii", &in[0], &in[1], &in[2], &in[3])) return false;
    stage->op = (Operation)op;
    stage->type = (SampleType)type;
    stage->input_count = (int)PyTuple_Size(inputs);
    stage->reach = (Reach)reach;
    stage->wide = wide;
    stage->short_weights = short_weights;
    stage->bias = bias;
    return true;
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

static bool parse_program(PyObject *args, Program *program)
{
    const char *name;
    PyObject *stages;
    if (!PyArg_ParseTuple(args, "sO&O&O!", &name, parse_shapes, &program->source, parse_shapes, &program->output,
                          &PyTuple_Type, &stages))
        return false;

    Backend found[MAX_BACKENDS];
    for (int i = find_backends(found); i--;)
        if (strcmp(found[i].name, name) == 0) program->backend = found[i];
    const Py_ssize_t count = PyTuple_Size(stages);
    const char *fault = !program->backend.name ? "a backend that this CPU runs"
                        : count > MAX_STAGES   ? "fewer stages"
                                               : NULL;
    if (!fault) {
        if (!(program->stages = calloc((size_t)count + 1, sizeof(Stage)))) return PyErr_NoMemory();
        program->stage_count = (int)count;
        for (int id = 0; id < count; id++)
            if (!parse_stage(PyTuple_GetItem(stages, id), &program->stages[id])) return false;
        fault = link_program(program);
    }
    if (fault) PyErr_Format(PyExc_ValueError, "a program needs %s", fault);
    return !fault;
}

static PyObject *program_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    ProgramObject *self = (ProgramObject *)PyType_GenericAlloc(type, 0);
    if (self && !parse_program(args, &self->program)) Py_CLEAR(self);
    return (PyObject *)self;
}

static void program_dealloc(PyObject *object)
{
    ProgramObject *self = (ProgramObject *)object;
    while (self->idle_count) free_workspace(self->idle[--self->idle_count]);
    for (int id = 0; id < self->program.stage_count; id++) {
        Stage *stage = &self->program.stages[id];
        free(stage->index.data);
        free(stage->weights.data);
        free(stage->offsets.data);
        free(stage->shuffles.data);
        free(stage->spreads.data);
        free(stage->across_weights.data);
        free(stage->roundings.data);
    }
    free(self->program.stages);
    PyObject *type = (PyObject *)Py_TYPE(object);
    PyObject_Free(object);
    Py_DECREF(type);
}

/* The planes of one call, source first, and the addresses that each spans. */
typedef struct {
    int count;
    Py_buffer views[2 * MAX_PLANES];
    uintptr_t start[2 * MAX_PLANES], end[2 * MAX_PLANES];
} Borrowed;

static bool has_shape(const Py_buffer *view, int rows, int row_bytes)
{
    if (view->ndim < 2 || view->shape[0] != rows) return false;
    Py_ssize_t packed = view->itemsize;
    for (int axis = view->ndim - 1; axis > 0; axis--) {
        if (view->strides && view->shape[axis] > 1 && view->strides[axis] != packed) return false;
        packed *= view->shape[axis];
    }
    return packed == row_bytes;
}

/* Returns 1 if the planes have their shapes, 0 if not, and -1 with an exception. */
static int borrow(Borrowed *borrowed, PyObject *tuple, const Shapes *shapes, Planes *planes)
{
    if (!PyTuple_Check(tuple) || PyTuple_Size(tuple) != shapes->count) return 0;
    for (int p = 0; p < shapes->count; p++) {
        const int i = borrowed->count;
        Py_buffer *view = &borrowed->views[i];
        if (PyObject_GetBuffer(PyTuple_GetItem(tuple, p), view, PyBUF_STRIDES) < 0) return -1;
        borrowed->count++;
        if (!has_shape(view, shapes->rows[p], shapes->row_bytes[p])) return 0;
        planes->data[p] = view->buf;
        planes->stride[p] = view->strides ? view->strides[0] : shapes->row_bytes[p];
        const ptrdiff_t last_row = planes->stride[p] * (shapes->rows[p] - 1);
        borrowed->start[i] = (uintptr_t)view->buf + (uintptr_t)(last_row < 0 ? last_row : 0);
        borrowed->end[i] = (uintptr_t)view->buf + (uintptr_t)(last_row > 0 ? last_row : 0) + (uintptr_t)shapes->row_bytes[p];
    }
    return 1;
}

static bool may_write(const Borrowed *borrowed, int first_output, bool known_apart)
{
    for (int i = first_output; i < borrowed->count; i++) {
        if (borrowed->views[i].readonly) return false;
        for (int other = 0; other < i && !known_apart; other++)
            if (borrowed->start[i] < borrowed->end[other] && borrowed->start[other] < borrowed->end[i]) return false;
    }
    return true;
}

static bool run_unlocked(ProgramObject *self, const Planes *source, const Planes *output, int slice, int slices)
{
    Workspace *workspace = self->idle_count ? self->idle[--self->idle_count] : new_workspace(&self->program);
    if (!workspace) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    run_program(workspace, source, output, slice, slices);
    Py_END_ALLOW_THREADS
    if (self->idle_count < MAX_IDLE)
        self->idle[self->idle_count++] = workspace;
    else
        free_workspace(workspace);
    return true;
}

/* run(source, output, known_apart=False, slice=0, slices=1), which is called for every frame. */
static PyObject *program_run(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    ProgramObject *self = (ProgramObject *)object;
    if (count < 2 || count > 5) return PyErr_Format(PyExc_TypeError, "run takes 2 to 5 arguments");
    const bool known_apart = count > 2 && args[2] == Py_True;
    const long slice = count > 3 ? PyLong_AsLong(args[3]) : 0, slices = count > 4 && slice >= 0 ? PyLong_AsLong(args[4]) : 1;
    if (slice < 0 || slice >= slices || slices > INT_MAX) return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "no slice %ld of %ld", slice, slices);

    Borrowed borrowed;
    borrowed.count = 0;
    Planes source, output;
    int status = borrow(&borrowed, args[0], &self->program.source, &source);
    if (status > 0) status = borrow(&borrowed, args[1], &self->program.output, &output);
    if (status > 0) status = may_write(&borrowed, self->program.source.count, known_apart);
    if (status > 0 && !run_unlocked(self, &source, &output, (int)slice, (int)slices)) status = -1;
    while (borrowed.count) PyBuffer_Release(&borrowed.views[--borrowed.count]);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

static PyObject *backends(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    Backend found[MAX_BACKENDS];
    PyObject *widths = PyDict_New();
    for (int i = 0, count = find_backends(found); i < count && widths; i++) {
        PyObject *bytes = PyLong_FromLong(found[i].vector_bytes);
        if (!bytes || PyDict_SetItemString(widths, found[i].name, bytes) < 0) Py_CLEAR(widths);
        Py_XDECREF(bytes);
    }
    return widths;
}

static PyMethodDef program_methods[] = {{"run", (PyCFunction)(void (*)(void))program_run, METH_FASTCALL, NULL}, {0}};
static PyType_Slot program_slots[] = {
    {Py_tp_new, program_new}, {Py_tp_dealloc, program_dealloc}, {Py_tp_methods, program_methods}, {0}};
static PyType_Spec program_spec = {
    .name = "scaler._native.Program",
    .basicsize = sizeof(ProgramObject),
    .flags = Py_TPFLAGS_DEFAULT,
    .slots = program_slots,
};
static PyMethodDef module_methods[] = {{"backends", backends, METH_NOARGS, NULL}, {0}};
static PyModuleDef module_definition = {PyModuleDef_HEAD_INIT, .m_name = "scaler._native", .m_methods = module_methods};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&module_definition);
    PyObject *type = module ? PyType_FromSpec(&program_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Program", type) < 0) Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
