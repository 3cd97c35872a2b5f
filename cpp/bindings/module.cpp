#include <vector>

#include "bindings/bindings.hpp"
#include "common/parallel.hpp"
#include "simd/dispatch.hpp"

namespace seawall {
namespace {

std::vector<void (*)(py::module_&)>& binders() {
  static std::vector<void (*)(py::module_&)> all;
  return all;
}

void raise_pending_signals() {
  py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

}  // namespace

Registration::Registration(void (*bind)(py::module_&)) { binders().push_back(bind); }

Stop interruptible(double seconds) { return Stop(seconds, raise_pending_signals); }

const char* status_name(Status status) {
  constexpr const char* kNames[] = {"optimal",   "infeasible", "unbounded",
                                    "nonconvex", "inaccurate", "time_limit"};
  return kNames[static_cast<int>(status)];
}

}  // namespace seawall

PYBIND11_MODULE(_native, module) {
  module.def("available_isas", &seawall::available_isas);
  module.def("use_isa", &seawall::use_isa);
  module.def("set_thread_count", &seawall::set_thread_count);
  module.def("thread_count", &seawall::thread_count);
  for (const auto bind : seawall::binders()) bind(module);
}
