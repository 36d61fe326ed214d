/* A Program, which only a plan makes. It takes planes from Python to the kernels. */
#include "objects.h"

static void program_dealloc(PyObject *object)
{
    ProgramObject *self = (ProgramObject *)object;
    while (self->idle_count) free_workspace(self->idle[--self->idle_count]);
    free_arena(&self->arena);
    Py_XDECREF(self->plan);
    free_object(object);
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
        borrowed->end[i] = (uintptr_t)view->buf + (uintptr_t)(last_row > 0 ? last_row : 0)
                           + (uintptr_t)shapes->row_bytes[p];
    }
    return 1;
}

static bool may_write(const Borrowed *borrowed, int first_output, bool known_apart)
{
    for (int i = first_output; i < borrowed->count; i++) {
        if (borrowed->views[i].readonly) return false;
        for (int other = 0; other < i && !known_apart; other++)
            if (borrowed->start[i] < borrowed->end[other]
                && borrowed->start[other] < borrowed->end[i])
                return false;
    }
    return true;
}

static Workspace *take_workspace(ProgramObject *self)
{
    Workspace *workspace;
    Py_BEGIN_CRITICAL_SECTION(self);
    workspace = self->idle_count ? self->idle[--self->idle_count] : NULL;
    Py_END_CRITICAL_SECTION();
    return workspace ? workspace : new_workspace(&self->program);
}

static void return_workspace(ProgramObject *self, Workspace *workspace)
{
    Py_BEGIN_CRITICAL_SECTION(self);
    if (self->idle_count < MAX_IDLE)
        self->idle[self->idle_count++] = workspace;
    else
        free_workspace(workspace);
    Py_END_CRITICAL_SECTION();
}

static bool run_unlocked(ProgramObject *self, const Planes *source, const Planes *output, int slice,
                         int slices)
{
    Workspace *workspace = take_workspace(self);
    if (!workspace) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    run_program(workspace, source, output, slice, slices);
    Py_END_ALLOW_THREADS
    return_workspace(self, workspace);
    return true;
}

/* run(source, output, known_apart=False, slice=0, slices=1), which is called for every frame. */
static PyObject *program_run(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    ProgramObject *self = (ProgramObject *)object;
    if (count < 2 || count > 5) return PyErr_Format(PyExc_TypeError, "run takes 2 to 5 arguments");
    const bool known_apart = count > 2 && args[2] == Py_True;
    const long slice = count > 3 ? PyLong_AsLong(args[3]) : 0,
               slices = count > 4 && slice >= 0 ? PyLong_AsLong(args[4]) : 1;
    if (slice < 0 || slice >= slices || slices > INT_MAX)
        return PyErr_Occurred()
                   ? NULL
                   : PyErr_Format(PyExc_ValueError, "no slice %ld of %ld", slice, slices);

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

static PyObject *program_stages(PyObject *object, PyObject *Py_UNUSED(args))
{
    const Program *program = &((ProgramObject *)object)->program;
    PyObject *list = PyList_New(program->stage_count);
    for (int id = 0; list && id < program->stage_count; id++) {
        const Stage *stage = &program->stages[id];
        PyObject *entry = Py_BuildValue("iii", stage->op, stage->width, stage->height);
        if (!entry || PyList_SetItem(list, id, entry) < 0) Py_CLEAR(list);
    }
    return list;
}

static PyMethodDef methods[] = {{"run", METHOD(program_run), METH_FASTCALL, NULL},
                                {"stages", program_stages, METH_NOARGS, NULL},
                                {0}};
static PyType_Slot slots[] = {{Py_tp_dealloc, program_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec program_spec = {
    .name = "scaler._native.Program",
    .basicsize = sizeof(ProgramObject),
    .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .slots = slots,
};
