/* scaler._native; _native.pyi lists what it has. */
#include "objects.h"

PyTypeObject *tables_type, *program_type;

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

static PyTypeObject *add_type(PyObject *module, PyType_Spec *spec)
{
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    if (type && PyModule_AddType(module, type) < 0) Py_CLEAR(type);
    return type;
}

static PyMethodDef methods[] = {
    {"backends", backends, METH_NOARGS, NULL}, {"turn", turn_plane, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "scaler._native", .m_size = -1,
                                 .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module
        && !((tables_type = add_type(module, &tables_spec)) && add_type(module, &plan_spec)
             && (program_type = add_type(module, &program_spec))))
        Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
