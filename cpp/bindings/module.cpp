#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

#include "bindings/bindings.hpp"
#include "common/parallel.hpp"
#include "linalg/linalg.hpp"
#include "simd/dispatch.hpp"

namespace seawall {
namespace {

std::vector<void (*)(py::module_&)>& binders() {
  static std::vector<void (*)(py::module_&)> all;
  return all;
}

// Threads that solve side by side. Signals reach only the main thread, which passes them on.
struct Crew {
  std::atomic<bool> is_dismissed{false};
  std::atomic<int> in_python{0};
};
thread_local Crew* own_crew = nullptr;
// Longer than it takes to report one small solve and to state the next.
constexpr std::chrono::microseconds kLongestTurn(300);

void join_crew(Crew* crew) {
  if (own_crew) --own_crew->in_python;
  if (crew) ++crew->in_python;
  own_crew = crew;
  keep_to_this_thread(crew != nullptr);
}

void raise_pending_signals() {
  py::gil_scoped_acquire gil;
  if (own_crew && own_crew->is_dismissed) {
    PyErr_SetNone(PyExc_KeyboardInterrupt);
    throw py::error_already_set();
  }
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

constexpr const char* kStatusNames[] = {"optimal",   "infeasible", "unbounded",
                                        "nonconvex", "inaccurate", "time_limit"};

void translate(std::exception_ptr thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const TooLarge& error) {
    const py::str message("this problem needs a dense matrix of order {:,}; the limit is {:,}");
    py::set_error(error_class("InputError"), message.format(error.order, kLargestDenseOrder));
  } catch (const HelperFailure& error) {
    py::set_error(error_class("ConvergenceError"), error.what());
  }
}

}  // namespace

Registration::Registration(void (*bind)(py::module_&)) { binders().push_back(bind); }

OutOfPython::OutOfPython() {
  if (own_crew) --own_crew->in_python;
}

// A thread that sleeps on the GIL takes longer to wake than the other holds it.
OutOfPython::~OutOfPython() {
  if (!own_crew) return;
  const auto end = std::chrono::steady_clock::now() + kLongestTurn;
  while (own_crew->in_python > 0 && std::chrono::steady_clock::now() < end) {
    std::this_thread::yield();
  }
  ++own_crew->in_python;
}

Stop interruptible(double seconds) { return Stop(seconds, raise_pending_signals); }

const char* status_name(Status status) { return kStatusNames[static_cast<int>(status)]; }

Status status_named(const std::string& name) {
  const auto found = std::find(std::begin(kStatusNames), std::end(kStatusNames), name);
  require(found != std::end(kStatusNames), "unknown status");
  return Status(found - std::begin(kStatusNames));
}

Owner keep(const py::object& object) {
  return Owner(object.inc_ref().ptr(), [](PyObject* own) {
    const PyGILState_STATE state = PyGILState_Ensure();
    Py_DECREF(own);
    PyGILState_Release(state);
  });
}

py::object error_class(const char* name) {
  return py::module_::import("seawall._base.errors").attr(name);
}

}  // namespace seawall

PYBIND11_MODULE(_native, module) {
  pybind11::register_local_exception_translator(&seawall::translate);
  module.def("available_isas", &seawall::available_isas);
  module.def("use_isa", &seawall::use_isa);
  module.def("set_thread_count", &seawall::set_thread_count);
  module.def("thread_count", &seawall::thread_count);
  using seawall::Crew;
  pybind11::class_<Crew>(module, "Crew")
      .def(pybind11::init<>())
      .def_property_readonly("is_dismissed",
                             [](const Crew& self) { return bool(self.is_dismissed); })
      .def("join", &seawall::join_crew)
      .def("leave", [](const Crew&) { seawall::join_crew(nullptr); })
      .def("dismiss", [](Crew& self) { self.is_dismissed = true; });
  for (const auto bind : seawall::binders()) bind(module);
}
