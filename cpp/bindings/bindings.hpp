// The bindings convert arguments, check shapes and release the GIL. They hold no algorithm.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "common/stop.hpp"
#include "cvar/selection.hpp"
#include "engine/problem.hpp"
#include "qp/problem.hpp"

namespace seawall {

namespace py = pybind11;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

// Python validates what users pass. This only keeps a slip there from reading out of bounds.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// Releases the GIL for a solve. Threads that solve side by side take it back in turns.
class OutOfPython {
 public:
  OutOfPython();
  ~OutOfPython();

 private:
  py::gil_scoped_release release_;
};

// A time limit that also lets Ctrl-C through while the GIL is released.
Stop interruptible(double seconds);

const char* status_name(Status status);
Status status_named(const std::string& name);

// A reference to a Python object that may be dropped without the GIL. Reading it needs the GIL.
Owner keep(const py::object& object);
inline py::object held(const Owner& owner) {
  return py::reinterpret_borrow<py::object>(static_cast<PyObject*>(const_cast<void*>(owner.get())));
}

// One of Seawall's exception classes.
py::object error_class(const char* name);

// Calls back into Python, where a ConvergenceError is a helper's failure and not the solve's.
template <class Function>
auto call_python(Function function) {
  const py::gil_scoped_acquire gil;
  try {
    return function();
  } catch (py::error_already_set& error) {
    if (!error.matches(error_class("ConvergenceError"))) throw;
    throw HelperFailure(py::str(error.value()));
  }
}

template <class Scalar>
Eigen::Matrix<Scalar, Eigen::Dynamic, 1> to_eigen(const std::vector<Scalar>& values) {
  return Eigen::Map<const Eigen::Matrix<Scalar, Eigen::Dynamic, 1>>(values.data(), values.size());
}

inline auto as_tuple(const TailWeights& tail) {
  return std::make_tuple(tail.value, tail.threshold, to_eigen(tail.rows), to_eigen(tail.weights));
}

// Each file of bindings defines one static Registration, and the module runs them all.
struct Registration {
  explicit Registration(void (*bind)(py::module_&));
};

}  // namespace seawall
