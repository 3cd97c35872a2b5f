#include <optional>
#include <tuple>

#include "bindings/bindings.hpp"
#include "linalg/linalg.hpp"
#include "qp/solve.hpp"

namespace seawall {
namespace {

// QP files write infinity as 1e20, give or take rounding.
constexpr double kInfiniteLimit = 1e19;

void require_square(const RowMatrixIn& Q) {
  require(Q.rows() == Q.cols(), "the matrix must be square");
}

Qp make_qp(const RowMatrixIn& P, const VectorIn& q, const RowMatrixIn& A, const VectorIn& lower,
           const VectorIn& upper) {
  const Index n = q.size(), limits = A.rows() + n;
  require(n > 0 && P.rows() == n && P.cols() == n && A.cols() == n && lower.size() == limits &&
              upper.size() == limits,
          "the shapes of a QP's arrays disagree");
  return {P.transpose(), q, {A, lower, upper}};
}

auto bound_solve_qp(const RowMatrixIn& P, const VectorIn& q, const RowMatrixIn& A,
                    const VectorIn& lower, const VectorIn& upper,
                    std::optional<std::pair<Vector, Vector>> start, double tolerance,
                    double seconds) {
  const Qp qp = make_qp(P, q, A, lower, upper);
  QpSolution warm;
  if (start) {
    std::tie(warm.x, warm.y) = *start;
    require(warm.x.size() == q.size() && warm.y.size() == lower.size(), "malformed warm start");
  }
  Stop stop = interruptible(seconds);
  QpSolution solution = solve_qp(qp, start ? &warm : nullptr, tolerance, stop);
  return std::make_tuple(status_name(solution.status), std::move(solution.x), std::move(solution.y),
                         solution.iterations);
}

// Stacks the limits of the rows on those of the variables; each is one number or one for each.
// Also returns how many lead up to the first unsound pair, and whether q and A are finite. In
// NumPy this would cost as much as solving a small QP.
auto stack_limits(const VectorIn& q, const RowMatrixIn& A, const VectorIn& row_lower,
                  const VectorIn& row_upper, const VectorIn& lower, const VectorIn& upper) {
  const Index m = A.rows(), n = q.size();
  const auto stacked = [&](const VectorIn& of_rows, const VectorIn& of_variables, double side) {
    require((of_rows.size() == m || of_rows.size() == 1) &&
                (of_variables.size() == n || of_variables.size() == 1),
            "the shapes disagree");
    Vector limits(m + n);
    for (Index k = 0; k < m + n; ++k) {
      const VectorIn& given = k < m ? of_rows : of_variables;
      const double limit = given[given.size() == 1 ? 0 : k < m ? k : k - m];
      limits[k] = side * limit >= kInfiniteLimit ? side * kInfinity : limit;
    }
    return limits;
  };
  Vector least = stacked(row_lower, lower, -1), most = stacked(row_upper, upper, 1);
  Index k = 0;
  while (k < m + n && least[k] <= most[k] && least[k] < kInfinity && most[k] > -kInfinity) ++k;
  const bool finite = all_finite(q) && all_finite(A);
  return std::make_tuple(std::move(least), std::move(most), k, finite);
}

const Registration qp_bindings([](py::module_& module) {
  module.def("solve_qp", &bound_solve_qp, WithoutGil());
  module.def("stack_limits", &stack_limits);
  module.def(
      "semidefinite_root",
      [](const RowMatrixIn& Q) {
        require_square(Q);
        auto [root, pivots] = semidefinite_root(Q.transpose());
        return std::make_pair(std::move(root), std::move(pivots));
      },
      WithoutGil());
  module.def(
      "is_semidefinite",
      [](const RowMatrixIn& Q, double tolerance) {
        require_square(Q);
        return is_semidefinite(Q.transpose(), tolerance);
      },
      WithoutGil());
  // The usual covariance needs no conversion and no repair, and one call says so.
  module.def("is_sound_covariance", [](const py::array& matrix, double tolerance) {
    if (!py::isinstance<py::array_t<double, py::array::c_style>>(matrix) || matrix.ndim() != 2 ||
        matrix.shape(0) != matrix.shape(1) || matrix.size() <= 1 ||
        matrix.shape(0) > kLargestDenseOrder ||
        reinterpret_cast<std::uintptr_t>(matrix.data()) % sizeof(double) != 0) {
      return false;
    }
    const auto Q =
        Matrix::Map(static_cast<const double*>(matrix.data()), matrix.shape(0), matrix.shape(0));
    const py::gil_scoped_release release;
    return asymmetry(Q) < 1e-15 && is_semidefinite(Q, tolerance);
  });
  module.def(
      "asymmetry",
      [](const RowMatrixIn& Q) {
        require_square(Q);
        return asymmetry(Q.transpose());
      },
      WithoutGil());
});

}  // namespace
}  // namespace seawall
