// Embeds CPython for test_native_habits.cpp, as the benchmark's adapters of Python engines do.

#include <Python.h>

#include <cstdint>
#include <cstdlib>

static PyObject* function;

void start_runtime() {
    if (Py_IsInitialized()) abort();  // it must not be ours
    Py_Initialize();
    PyObject* names = PyDict_New();
    // math is an extension module in many builds, and so must find the interpreter's symbols.
    function = PyRun_String("lambda n: __import__('math').floor(n)", Py_eval_input, names, names);
    if (!function) PyErr_Print(), abort();
}

uint64_t through_runtime(uint64_t number) {
    PyObject* result = PyObject_CallFunction(function, "K", number);
    if (!result) PyErr_Print(), abort();
    number = PyLong_AsUnsignedLongLong(result);
    Py_DECREF(result);
    return number;
}
