/* Tables(lattices, sampling). */
#include "objects.h"

bool parse_ints(PyObject *const *objects, PyObject *tuple, int count, int *values)
{
    for (int i = 0; i < count; i++) {
        PyObject *item = objects ? objects[i] : PyTuple_GetItem(tuple, i);
        const long value = item ? PyLong_AsLong(item) : -1;
        if (value == -1 && PyErr_Occurred()) return false;
        values[i] = within(value, INT_MIN, INT_MAX) ? (int)value : INT_MAX;
    }
    return true;
}

static bool parse_filter(PyObject *row, Filter *filter)
{
    PyObject *pieces;
    if (!parse_ints(NULL, row, 1, (int *)&filter->shape) || !(pieces = PyTuple_GetItem(row, 2)))
        return false;
    const long support = PyLong_AsLong(PyTuple_GetItem(row, 1));
    const Py_ssize_t count = PyTuple_Size(pieces);
    if (!within(support, 1, MOST_SUPPORT) || !within(count, 0, support))
        return PyErr_Format(PyExc_ValueError, "%R is no filter", row);
    filter->support = (int)support;
    for (int n = 0; n < count; n++) {
        double values[5];
        for (int i = 0; i < 5; i++) {
            PyObject *value = PyTuple_GetItem(PyTuple_GetItem(pieces, n), i);
            if (!value || ((values[i] = PyFloat_AsDouble(value)) == -1 && PyErr_Occurred()))
                return false;
        }
        memcpy(&filter->pieces[n], values, sizeof values);
    }
    return true;
}

static bool parse_tables(PyObject *args, Tables *tables)
{
    PyObject *axes[AXES], *row;
    int align, rounding, flags[4];
    Sampling *sampling = &tables->sampling;
    if (!PyArg_ParseTuple(args, "(OO)(Oiipp(pp))", &axes[ACROSS], &axes[DOWN], &row, &align,
                          &rounding, &flags[0], &flags[1], &flags[2], &flags[3]))
        return false;
    *sampling = (Sampling){.align = (unsigned)align,
                           .rounding = (unsigned)rounding,
                           .antialias = flags[0],
                           .repeats_edges = flags[1],
                           .mirrored = {flags[2], flags[3]}};
    if (!parse_filter(row, &sampling->filter)) return false;
    for (int axis = 0; axis < AXES; axis++)
        for (int number = 0; number < LATTICES; number++) {
            PyObject *lattice = PyTuple_GetItem(axes[axis], number);
            int fields[5];
            if (!lattice || !parse_ints(NULL, lattice, 5, fields)) return false;
            tables->lattices[axis][number] =
                (Lattice){fields[0], fields[1], fields[2], fields[3], fields[4]};
            if (!is_sound(&tables->lattices[axis][number]))
                return PyErr_Format(PyExc_ValueError, "%R is out of range", lattice);
        }
    return true;
}

static PyObject *tables_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    TablesObject *self = (TablesObject *)PyType_GenericAlloc(type, 0);
    if (self && !parse_tables(args, &self->tables)) Py_CLEAR(self);
    return (PyObject *)self;
}

static void tables_dealloc(PyObject *object)
{
    free_arena(&((TablesObject *)object)->tables.arena);
    free_object(object);
}

int parse_quantization(PyObject *object, void *address)
{
    Quantization *quantization = address;
    int is_lerp;
    if (!PyArg_Parse(object, "(piid)", &is_lerp, &quantization->dropped, &quantization->narrow_bits,
                     &quantization->tolerance))
        return 0;
    quantization->is_lerp = is_lerp;
    return 1;
}

/* The arguments begin with an axis and two lattices. */
static bool parse_choice(PyObject *const *args, Py_ssize_t count, Py_ssize_t expected,
                         int choice[3])
{
    if (count != expected) return PyErr_Format(PyExc_TypeError, "expected %zd arguments", expected);
    if (!parse_ints(args, NULL, 3, choice)) return false;
    return (within(choice[0], 0, AXES - 1) && within(choice[1], 0, LATTICES - 1)
            && within(choice[2], 0, LATTICES - 1))
           || PyErr_Format(PyExc_ValueError, "there is no such table");
}

static PyObject *count_taps(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    Tables *tables = &((TablesObject *)object)->tables;
    int choice[3];
    jmp_buf failure;
    if (!parse_choice(args, count, 3, choice)) return NULL;
    if (setjmp(failure)) return PyErr_NoMemory();
    tables->arena.failure = &failure;
    const Shares *table = shares_of(tables, choice[0], choice[1], choice[2]);
    bool stays =
        table->taps == 1 && table->outputs == tables->lattices[choice[0]][choice[1]].length;
    for (int i = 0; i < table->outputs && stays; i++) stays = table->first[i] == i;
    return PyLong_FromLong(stays ? 0 : table->taps);
}

static PyObject *copy_weights(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    Tables *tables = &((TablesObject *)object)->tables;
    int choice[3];
    Quantization quantization;
    jmp_buf failure;
    if (!parse_choice(args, count, 4, choice) || !parse_quantization(args[3], &quantization))
        return NULL;
    if (setjmp(failure)) return PyErr_NoMemory();
    tables->arena.failure = &failure;
    Shares *table = shares_of(tables, choice[0], choice[1], choice[2]);
    const Py_ssize_t outputs = table->outputs,
                     entries = table->taps > 1 ? outputs * table->taps : 0;
    const Weights *weights = entries ? weights_of(table, quantization, &tables->arena)
                                     : &(Weights){.values = table->first};
    return Py_BuildValue("y#y#y#iN", table->first, outputs * 4,
                         entries ? (void *)table->shares : "", entries * 8, weights->values,
                         entries * 4, weights->shift, PyBool_FromLong(weights->wide));
}

/* Tables are made when they are first asked for, so each method changes the object. */
static PyObject *locked(PyObject *(*method)(PyObject *, PyObject *const *, Py_ssize_t),
                        PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    PyObject *result;
    Py_BEGIN_CRITICAL_SECTION(object);
    result = method(object, args, count);
    Py_END_CRITICAL_SECTION();
    return result;
}

static PyObject *tables_taps(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    return locked(count_taps, object, args, count);
}

static PyObject *tables_weights(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    return locked(copy_weights, object, args, count);
}

static PyMethodDef methods[] = {{"taps", METHOD(tables_taps), METH_FASTCALL, NULL},
                                {"weights", METHOD(tables_weights), METH_FASTCALL, NULL},
                                {0}};
static PyType_Slot slots[] = {
    {Py_tp_new, tables_new}, {Py_tp_dealloc, tables_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec tables_spec = {.name = "scaler._native.Tables",
                           .basicsize = sizeof(TablesObject),
                           .flags = Py_TPFLAGS_DEFAULT,
                           .slots = slots};
