/* Plan(backend, steps), and its method `bind`. */
#include "objects.h"

typedef struct {
    PyObject_HEAD
    Plan plan;
    Arena arena; /* which holds its steps' tables */
} PlanObject;

static bool parse_plan(PyObject *args, Plan *plan, Arena *arena)
{
    const char *name;
    PyObject *steps;
    if (!PyArg_ParseTuple(args, "sO!", &name, &PyTuple_Type, &steps)) return false;

    const Py_ssize_t count = PyTuple_Size(steps);
    const char *fault = !find_backend(name, &plan->backend) ? "a backend that this CPU runs"
                        : count > MAX_STEPS                 ? "fewer steps"
                                                            : NULL;
    if (!fault) {
        if (!(plan->steps = calloc((size_t)count + 1, sizeof(Step)))) return PyErr_NoMemory();
        plan->step_count = (int)count;
        for (int number = 0; number < count; number++)
            if (!parse_step(PyTuple_GetItem(steps, number), &plan->steps[number], arena))
                return false;
        fault = check_plan(plan);
    }
    return !fault || PyErr_Format(PyExc_ValueError, "a plan needs %s", fault);
}

static PyObject *plan_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PlanObject *self = (PlanObject *)PyType_GenericAlloc(type, 0);
    if (self && !parse_plan(args, &self->plan, &self->arena)) Py_CLEAR(self);
    return (PyObject *)self;
}

static void plan_dealloc(PyObject *object)
{
    PlanObject *self = (PlanObject *)object;
    free_arena(&self->arena);
    free(self->plan.steps);
    free_object(object);
}

static int parse_shapes(PyObject *object, void *address)
{
    Shapes *shapes = address;
    int *rows = shapes->rows, *bytes = shapes->row_bytes;
    if (!PyArg_ParseTuple(object, "(ii)|(ii)(ii)(ii)", &rows[0], &bytes[0], &rows[1], &bytes[1],
                          &rows[2], &bytes[2], &rows[3], &bytes[3]))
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
    bool is_bound = PyArg_ParseTuple(args, "O!O&O&", tables_type, &tables, parse_shapes,
                                     &made->program.source, parse_shapes, &made->program.output);
    if (is_bound) {
        Py_BEGIN_CRITICAL_SECTION(tables);
        is_bound = bind_into(made, &((PlanObject *)object)->plan, &tables->tables);
        Py_END_CRITICAL_SECTION();
    }
    if (!is_bound) Py_CLEAR(made);
    return (PyObject *)made;
}

static PyMethodDef methods[] = {{"bind", plan_bind, METH_VARARGS, NULL}, {0}};
static PyType_Slot slots[] = {
    {Py_tp_new, plan_new}, {Py_tp_dealloc, plan_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec plan_spec = {.name = "scaler._native.Plan",
                         .basicsize = sizeof(PlanObject),
                         .flags = Py_TPFLAGS_DEFAULT,
                         .slots = slots};
