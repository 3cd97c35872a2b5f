#include "bindings/bindings.hpp"
#include "cvar/scenarios.hpp"

namespace seawall {
namespace {

// `fault` takes the matrix, and gives the error for its first bad entry.
std::shared_ptr<Scenarios> view_of(const py::array& matrix, const py::object& fault) {
  const bool single = py::isinstance<py::array_t<float>>(matrix);
  require(single || py::isinstance<py::array_t<double>>(matrix), "need float32 or float64");
  require(matrix.ndim() == 2 && matrix.size() > 0, "need a non-empty matrix");
  const Index item = matrix.itemsize();
  require(matrix.strides(0) % item == 0 && matrix.strides(1) % item == 0 &&
              reinterpret_cast<std::uintptr_t>(matrix.data()) % item == 0,
          "need an aligned matrix");
  const ScenarioLayout layout{
      matrix.data(),           single, matrix.shape(0), matrix.shape(1), matrix.strides(0) / item,
      matrix.strides(1) / item};
  return std::make_shared<Scenarios>(layout, [own = keep(py::make_tuple(matrix, fault))] {
    const py::gil_scoped_acquire gil;
    const py::tuple parts = held(own);
    const py::object error = parts[1](parts[0]);
    py::set_error(py::type::handle_of(error), error);
    throw py::error_already_set();
  });
}

void require_within(const IndicesIn& numbers, Index size) {
  require(numbers.size() == 0 || (numbers.minCoeff() >= 0 && numbers.maxCoeff() < size),
          "an index is out of range");
}

RowList checked(const IndicesIn& numbers, Index size) {
  require_within(numbers, size);
  return {numbers.data(), numbers.size()};
}

Caps caps_for(const VectorIn& caps, const VectorIn& values) {
  require(values.size() > 0 && (caps.size() == 1 || caps.size() == values.size()),
          "need one cap, or one for each value");
  require(all_finite(values), "the values must be finite");
  return {caps.data(), caps.size() == 1};
}

void bind_scenarios(py::module_& module) {
  py::class_<Scenarios, std::shared_ptr<Scenarios>>(module, "Scenarios")
      .def(py::init(&view_of), py::arg("matrix").noconvert(), py::arg("fault"))
      .def(
          "losses",
          [](Scenarios& self, const VectorIn& x) {
            require(x.size() == self.columns(), "need one weight for each column");
            Vector losses;
            self.losses(x, self.all(), losses);
            return losses;
          },
          WithoutGil())
      .def(
          "check", [](Scenarios& self) { self.norms(); }, WithoutGil())
      .def(
          "norms",
          [](Scenarios& self) {
            return Vector(Eigen::VectorXf::Map(self.norms(), self.rows()).cast<double>());
          },
          WithoutGil())
      .def(
          "weighted_sum",
          [](Scenarios& self, const IndicesIn& rows, const VectorIn& weights) {
            require(rows.size() == weights.size(), "need one weight for each row");
            return self.weighted_sum(checked(rows, self.rows()), weights.data());
          },
          WithoutGil())
      .def(
          "scatter_matrix",
          [](const Scenarios& self, const IndicesIn& rows, const VectorIn& weights) {
            require(rows.size() == weights.size(), "need one weight for each row");
            const Indices all = Indices::LinSpaced(self.columns(), 0, self.columns() - 1);
            return RowMatrix(
                self.scatter_matrix(checked(rows, self.rows()), weights, all).transpose());
          },
          WithoutGil());
}

void bind_selection(py::module_& module) {
  module.def("tail_caps", [](double beta, const std::optional<VectorIn>& chances, Index count) {
    return tail_caps(beta, chances ? Vector(*chances) : Vector(), count);
  });
  module.def("spread_sample", [](Index size, const VectorIn& chances) {
    require(chances.size() > 0 && size >= 0, "need some chances");
    return to_eigen(spread_sample(chances.size(), size, chances));
  });
  module.def(
      "exact_tail",
      [](const VectorIn& losses, const VectorIn& caps) {
        return as_tuple(exact_tail(losses, caps_for(caps, losses)));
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

const Registration cvar_bindings([](py::module_& module) {
  bind_scenarios(module);
  bind_selection(module);
});

}  // namespace
}  // namespace seawall
