// The bindings convert arguments, check shapes and release the GIL. They hold no algorithm.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "common/stop.hpp"
#include "qp/problem.hpp"

namespace seawall {

namespace py = pybind11;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

// Python validates what users pass. This only keeps a slip there from reading out of bounds.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A time limit that also lets Ctrl-C through while the GIL is released.
Stop interruptible(double seconds);

const char* status_name(Status status);

// Each file of bindings defines one static Registration, and the module runs them all.
struct Registration {
  explicit Registration(void (*bind)(py::module_&));
};

}  // namespace seawall
