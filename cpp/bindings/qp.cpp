#include <optional>
#include <tuple>

#include "bindings/bindings.hpp"
#include "cone/scaled_solve.hpp"
#include "linalg/linalg.hpp"
#include "qp/snapping.hpp"
#include "qp/solve.hpp"

namespace seawall {
namespace {

// QP files write infinity as 1e20, give or take rounding.
constexpr double kInfiniteLimit = 1e19;

using EpigraphParts = std::tuple<int, Index, Indices, RowMatrix, Vector, Vector>;

void require_square(const RowMatrixIn& Q) {
  require(Q.rows() == Q.cols(), "the matrix must be square");
}

Qp make_qp(const RowMatrixIn& P, const VectorIn& q, const RowMatrixIn& A, const VectorIn& lower,
           const VectorIn& upper) {
  const Index n = q.size(), limits = A.rows() + n;
  require(n > 0 && (P.rows() == n || P.rows() == 1) && P.cols() == n && A.cols() == n &&
              lower.size() == limits && upper.size() == limits,
          "the shapes of a QP's arrays disagree");
  return {P.transpose(), q, {A, lower, upper}};
}

Epigraph make_epigraph(EpigraphParts& parts, Index variables) {
  auto& [shape, bound, columns, A, b, weights] = parts;
  const bool identity = A.cols() == 0 && shape == int(Shape::kHingeSum);
  require(shape >= 0 && shape <= int(Shape::kSquaredNorm) && bound >= 0 && bound < variables &&
              b.size() > 0 && (columns.array() >= 0 && columns.array() < variables).all() &&
              (identity ? columns.size() == b.size()
                        : A.rows() == b.size() && A.cols() == columns.size()) &&
              (shape != int(Shape::kHingeSum) || weights.size() == b.size()),
          "malformed epigraph");
  return {Shape(shape), bound, std::move(columns), std::move(A), std::move(b), std::move(weights)};
}

auto bound_solve_qp(const RowMatrixIn& P, const VectorIn& q, const RowMatrixIn& A,
                    const VectorIn& lower, const VectorIn& upper,
                    std::optional<std::pair<Vector, Vector>> start, double tolerance,
                    double seconds) {
  const Qp qp = make_qp(P, q, A, lower, upper);
  require_square(P);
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

auto bound_solve_cone_program(const RowMatrixIn& P, const VectorIn& q, const RowMatrixIn& A,
                              const VectorIn& lower, const VectorIn& upper,
                              std::vector<EpigraphParts> parts, const Vector& units,
                              double objective_unit, const std::optional<Vector>& start,
                              double tolerance, double seconds) {
  require(units.size() == q.size() && (!start || start->size() == q.size()),
          "need a unit and a start for each variable");
  std::vector<Epigraph> epigraphs;
  for (EpigraphParts& part : parts) epigraphs.push_back(make_epigraph(part, q.size()));
  for (const Epigraph& epigraph : epigraphs) {
    require(P.rows() == P.cols() || (epigraph.shape == Shape::kHingeSum && epigraph.A.cols() == 0),
            "this epigraph needs a full Hessian");
  }
  Stop stop = interruptible(seconds);
  auto [main, duals, is_interior] =
      solve_in_units(make_qp(P, q, A, lower, upper), std::move(epigraphs), units, objective_unit,
                     start, tolerance, stop);
  std::vector<std::pair<double, Vector>> pairs;
  for (EpigraphDual& dual : duals) pairs.emplace_back(dual.multiplier, std::move(dual.slopes));
  return std::make_tuple(status_name(main.status), std::move(main.x), std::move(main.y),
                         main.iterations, std::move(pairs), is_interior);
}

const Registration qp_bindings([](py::module_& module) {
  module.def("solve_qp", &bound_solve_qp, WithoutGil());
  module.def("stack_limits", &stack_limits);
  module.def("solve_cone_program", &bound_solve_cone_program, WithoutGil());
  module.def(
      "semidefinite_root",
      [](const RowMatrixIn& Q) {
        require_square(Q);
        auto [root, pivots] = semidefinite_root(Q.transpose());
        return std::make_pair(std::move(root), std::move(pivots));
      },
      WithoutGil());
  module.def(
      "snap",
      [](Vector x, const VectorIn& reach, const RowMatrixIn& targets, const RowMatrixIn& rows,
         const VectorIn& row_lower, const VectorIn& row_upper, double length) {
        require(reach.size() == x.size() && targets.rows() >= 2 && targets.cols() == x.size() &&
                    rows.cols() == x.size() && row_lower.size() == rows.rows() &&
                    row_upper.size() == rows.rows(),
                "the shapes disagree");
        return snap(std::move(x), reach, targets, rows, row_lower, row_upper, length);
      },
      WithoutGil());
  module.def(
      "symmetric_product",
      [](const RowMatrixIn& Q, const VectorIn& x) {
        require(Q.rows() == x.size() && Q.cols() == x.size(), "the shapes disagree");
        return symmetric_product(Q, x);
      },
      WithoutGil());
  module.def("principal_block", [](const RowMatrixIn& Q, const IndicesIn& kept) {
    require_square(Q);
    require((kept.array() >= 0 && kept.array() < Q.rows()).all(), "an index is out of range");
    return RowMatrix(Q(kept, kept));
  });
  module.def("solve_upper", [](const MatrixIn& R, Vector b) {
    require(R.rows() == b.size() && R.cols() == b.size(), "the shapes disagree");
    solve_upper(R, b);
    return b;
  });
  module.def(
      "is_semidefinite",
      [](const RowMatrixIn& Q, double tolerance) {
        require_square(Q);
        return is_semidefinite(Q.transpose(), tolerance);
      },
      WithoutGil());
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
