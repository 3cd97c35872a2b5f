#include <pybind11/numpy.h>

#include <optional>

#include "bindings/bindings.hpp"
#include "cvar/partition.hpp"

namespace seawall {
namespace {

using Norms = Eigen::Ref<const Eigen::VectorXf>;
using Numbers = py::array_t<Index, py::array::c_style>;

Scenarios view_of(const py::array& matrix) {
  const bool single = py::isinstance<py::array_t<float>>(matrix);
  require(single || py::isinstance<py::array_t<double>>(matrix), "need float32 or float64");
  require(matrix.ndim() == 2 && matrix.size() > 0, "need a non-empty matrix");
  const Index item = matrix.itemsize();
  require(matrix.strides(0) % item == 0 && matrix.strides(1) % item == 0 &&
              reinterpret_cast<std::uintptr_t>(matrix.data()) % item == 0,
          "need an aligned matrix");
  return Scenarios({matrix.data(), single, matrix.shape(0), matrix.shape(1),
                    matrix.strides(0) / item, matrix.strides(1) / item});
}

void require_within(const IndicesIn& numbers, Index size) {
  require(numbers.size() == 0 || (numbers.minCoeff() >= 0 && numbers.maxCoeff() < size),
          "an index is out of range");
}

RowList listed(const IndicesIn& numbers, Index size) {
  require_within(numbers, size);
  return {numbers.data(), numbers.size()};
}

RowList listed_or_all(const std::optional<Numbers>& numbers, Index size) {
  if (!numbers) return {nullptr, size};
  return listed(Eigen::Map<const Indices>(numbers->data(), numbers->size()), size);
}

Caps caps_for(const VectorIn& caps, const VectorIn& values) {
  require(values.size() > 0 && (caps.size() == 1 || caps.size() == values.size()),
          "need one cap, or one for each value");
  require(all_finite(values), "the values must be finite");
  return {caps.data(), caps.size() == 1};
}

template <class Scalar>
Eigen::Matrix<Scalar, Eigen::Dynamic, 1> to_eigen(const std::vector<Scalar>& values) {
  return Eigen::Map<const Eigen::Matrix<Scalar, Eigen::Dynamic, 1>>(values.data(), values.size());
}

py::tuple bound_losses(const Scenarios& scenarios, const VectorIn& x,
                       const std::optional<Numbers>& rows, bool with_norms) {
  require(x.size() == scenarios.columns(), "need one weight for each column");
  const RowList list = listed_or_all(rows, scenarios.rows());
  // NumPy's allocator asks for huge pages, which makes large fresh vectors much cheaper.
  py::array_t<double> losses(list.size);
  py::array_t<float> norms(with_norms ? list.size : 0);
  double* out = losses.mutable_data();
  float* norms_out = with_norms ? norms.mutable_data() : nullptr;
  bool finite;
  {
    py::gil_scoped_release release;
    finite = scenarios.losses(x, list, out, norms_out);
  }
  return py::make_tuple(losses, norms, finite);
}

void bind_scenarios(py::module_& module) {
  py::class_<Scenarios>(module, "Scenarios")
      .def(py::init(&view_of), py::arg("matrix").noconvert(), py::keep_alive<1, 2>())
      .def("losses", &bound_losses)
      .def(
          "weighted_sum",
          [](Scenarios& self, const IndicesIn& rows, const VectorIn& weights) {
            require(rows.size() == weights.size(), "need one weight for each row");
            return self.weighted_sum(listed(rows, self.rows()), weights.data());
          },
          WithoutGil())
      .def(
          "gather",
          [](const Scenarios& self, const IndicesIn& rows, const IndicesIn& columns) {
            require_within(columns, self.columns());
            return self.gather(listed(rows, self.rows()), columns);
          },
          WithoutGil())
      .def(
          "scatter_matrix",
          [](const Scenarios& self, const IndicesIn& rows, const VectorIn& weights,
             const IndicesIn& columns) {
            require(rows.size() == weights.size(), "need one weight for each row");
            require_within(columns, self.columns());
            return RowMatrix(
                self.scatter_matrix(listed(rows, self.rows()), weights, columns).transpose());
          },
          WithoutGil());
}

void bind_selection(py::module_& module) {
  module.def(
      "nearest_rows",
      [](const VectorIn& losses, const Norms& norms, double var, Index count) {
        require(losses.size() > 0 && norms.size() == losses.size() && count > 0,
                "need a norm for each loss");
        return to_eigen(nearest_rows(losses, norms.data(), var, count));
      },
      WithoutGil());
  module.def(
      "exact_tail",
      [](const VectorIn& losses, const VectorIn& caps) {
        const TailWeights tail = exact_tail(losses, caps_for(caps, losses));
        return std::make_tuple(tail.value, tail.threshold, to_eigen(tail.rows),
                               to_eigen(tail.weights));
      },
      WithoutGil());
  module.def(
      "smoothed_tail",
      [](const VectorIn& losses, const VectorIn& caps, double least_width, Index band_size) {
        const SmoothedTail tail =
            smoothed_tail(losses, caps_for(caps, losses), least_width, band_size);
        return std::make_tuple(tail.value, tail.threshold, to_eigen(tail.rows),
                               to_eigen(tail.weights), tail.width, to_eigen(tail.band),
                               to_eigen(tail.curvatures));
      },
      WithoutGil());
}

void bind_partition(py::module_& module) {
  py::class_<Partition>(module, "Partition")
      .def(py::init<Scenarios&>(), py::keep_alive<1, 2>())
      .def("refine",
           [](Partition& self, const std::optional<Numbers>& rows, const VectorIn& losses,
              const VectorIn& caps, const Norms& norms, double var, Index band_size) {
             const RowList list = listed_or_all(rows, self.scenario_count());
             require(losses.size() == list.size && norms.size() == list.size && band_size > 0,
                     "need a loss and a norm for each row");
             py::gil_scoped_release release;
             return self.refine(list, losses, caps_for(caps, losses), norms.data(), var, band_size);
           })
      .def("groups",
           [](const Partition& self) { return std::make_pair(self.means(), self.caps()); });
}

const Registration cvar_bindings([](py::module_& module) {
  bind_scenarios(module);
  bind_selection(module);
  bind_partition(module);
});

}  // namespace
}  // namespace seawall
