// Tells Python which kernel builds this CPU can run, before any of them is loaded.
// It uses the plain C API, which compiles in a fraction of the time that pybind11 takes.
#include <Python.h>

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace {

const char* widest_instruction_set() {
#if defined(__x86_64__) && !defined(_MSC_VER)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
#elif defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const auto has = [](unsigned long long word, unsigned mask) { return (word & mask) == mask; };
  // The system must also save the wide registers on a context switch.
  const unsigned long long saved = has(basic[2], 1u << 27) ? _xgetbv(0) : 0;
  const bool avx2 = has(saved, 0x6) && has(basic[2], 1u << 12) && has(extended[1], 1u << 5);
  const bool avx512 = has(saved, 0xe6) && has(extended[1], 0xd0030000u);
#else
  const bool avx2 = false, avx512 = false;
#endif
  return !avx2 ? "baseline" : avx512 ? "avx512" : "avx2";
}

PyObject* report(PyObject*, PyObject*) { return PyUnicode_FromString(widest_instruction_set()); }

PyMethodDef methods[] = {{"widest_instruction_set", report, METH_NOARGS, nullptr}, {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&definition); }
