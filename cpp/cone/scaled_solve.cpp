#include "cone/scaled_solve.hpp"

#include <algorithm>
#include <cmath>

#include "cone/hinge_program.hpp"

namespace seawall {
namespace {

// Rewrites an epigraph for variables of size 1, and returns the factor applied to each row.
Vector normalise(Epigraph& epigraph, const Vector& units) {
  const double unit = units[epigraph.bound];
  const Index rows = epigraph.b.size();
  const bool squared =
      epigraph.shape == Shape::kHingeSquares || epigraph.shape == Shape::kSquaredNorm;
  Vector factors = Vector::Constant(rows, 1 / (squared ? std::sqrt(unit) : unit));
  const Vector column_units = units(epigraph.columns);
  if (epigraph.A.cols() == 0) {
    factors = column_units.cwiseInverse();
  } else {
    if (epigraph.shape == Shape::kHingeSum) {
      // A nearly weightless hinge would let its variable drift; shrink the row instead.
      Vector sorted = epigraph.weights;
      std::nth_element(sorted.begin(), sorted.begin() + rows / 2, sorted.end());
      const double typical = std::max(sorted[rows / 2], 1e-3 * sorted.mean());
      factors.array() *= (epigraph.weights / typical).array().min(1).max(1e-100);
    }
    for (Index i = 0; i < rows; ++i) {
      epigraph.A.row(i).array() *= factors[i] * column_units.transpose().array();
    }
  }
  epigraph.b.array() *= factors.array();
  if (epigraph.shape == Shape::kHingeSum) epigraph.weights.array() /= unit * factors.array();
  return factors;
}

}  // namespace

ConeSolution solve_in_units(Qp qp, std::vector<Epigraph> epigraphs, const Vector& units,
                            double objective_unit, const std::optional<Vector>& start,
                            double tolerance, Stop& stop) {
  Polyhedron& region = qp.region;
  qp.P = (units / objective_unit).asDiagonal() * qp.P;
  if (is_diagonal(qp.P)) {
    qp.P = units.asDiagonal() * qp.P;
  } else {
    qp.P = qp.P * units.asDiagonal();
  }
  qp.q.array() *= units.array() / objective_unit;
  region.A = region.A * units.asDiagonal();
  Vector limit_factors(region.size());
  limit_factors.tail(units.size()) = units.cwiseInverse();
  for (Index i = 0; i < region.rows(); ++i) {
    const double norm = max_abs(region.A.row(i));
    limit_factors[i] = norm > 0 ? 1 / norm : 1;
    region.A.row(i) *= limit_factors[i];
  }
  region.lower.array() *= limit_factors.array();
  region.upper.array() *= limit_factors.array();
  std::vector<Vector> row_factors;
  for (Epigraph& epigraph : epigraphs) row_factors.push_back(normalise(epigraph, units));

  std::optional<ConeSolution> vertex;
  if (start) vertex = solve_hinge_program(qp, epigraphs, start->cwiseQuotient(units), stop);
  ConeSolution solution =
      vertex ? std::move(*vertex) : solve_cone_program(qp, epigraphs, tolerance, stop);
  solution.main.x.array() *= units.array();
  solution.main.y.array() *= objective_unit * limit_factors.array();
  for (size_t k = 0; k < epigraphs.size(); ++k) {
    solution.duals[k].multiplier *= objective_unit / units[epigraphs[k].bound];
    solution.duals[k].slopes.array() *= objective_unit * row_factors[k].array();
  }
  return solution;
}

}  // namespace seawall
