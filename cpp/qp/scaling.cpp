#include "qp/scaling.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace seawall {
namespace {

constexpr int kSweeps = 8;

// The power of two nearest to magnitude^(-1/root).
double inverse_power(double magnitude, int root) {
  return magnitude > 0 ? std::ldexp(1.0, -std::ilogb(magnitude) / root) : 1.0;
}

// The distance from the origin to the farthest limit that excludes it.
double forced_length(const Polyhedron& region) {
  double length = 0;
  for (Index k = 0; k < region.size(); ++k) {
    const double norm = k < region.rows() ? max_abs(region.A.row(k)) : 1;
    if (norm > 0) length = std::max({length, region.lower[k] / norm, -region.upper[k] / norm});
  }
  return length;
}

}  // namespace

double typical_length(const Polyhedron& region) {
  std::vector<double> distances;
  for (Index k = 0; k < region.size(); ++k) {
    const double norm = k < region.rows() ? max_abs(region.A.row(k)) : 1;
    for (const double limit : {region.lower[k], region.upper[k]}) {
      const double distance = std::abs(limit) / norm;
      if (distance > 0 && distance < kInfinity) distances.push_back(distance);
    }
  }
  if (distances.empty()) return 0;
  // Limits that are zero but for rounding say nothing about size.
  const double noise = 1e-11 * std::min(*std::max_element(distances.begin(), distances.end()), 1e4);
  const auto end = std::remove_if(distances.begin(), distances.end(),
                                  [&](double distance) { return distance < noise; });
  const auto middle = distances.begin() + (end - distances.begin() - 1) / 2;
  std::nth_element(distances.begin(), middle, end);
  return *middle;
}

ScaledQp::ScaledQp(const Qp& original)
    : qp_(original), limits_(Vector::Ones(original.region.size())) {
  const Index m = qp_.region.rows(), n = qp_.q.size();
  Vector rows(m), columns(n);
  for (Index i = 0; i < m; ++i) rows[i] = inverse_power(max_abs(qp_.region.A.row(i)), 1);
  rescale(rows, Vector::Ones(n));
  rescale_cost();
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    columns = qp_.P.cwiseAbs().colwise().maxCoeff();
    for (Index i = 0; i < m; ++i) {
      rows[i] = inverse_power(max_abs(qp_.region.A.row(i)), 2);
      columns = columns.cwiseMax(qp_.region.A.row(i).cwiseAbs().transpose());
    }
    for (double& column : columns) column = inverse_power(column, 2);
    if (rows.isOnes(0) && columns.isOnes(0)) break;
    rescale(rows, columns);
  }
  // A solution that is forced far beyond most limits would make their residuals look small.
  double length = std::max(typical_length(qp_.region), 1e-3 * forced_length(qp_.region));
  if (length == 0 && !qp_.P.isZero(0)) length = max_abs(qp_.q) / max_abs(qp_.P.diagonal());
  const double shrink = inverse_power(length, 1);
  rescale(Vector::Constant(m, shrink), Vector::Constant(n, 1 / shrink));
  rescale_cost();
}

void ScaledQp::rescale(const Vector& rows, const Vector& columns) {
  Vector factors(limits_.size());
  factors << rows, columns.cwiseInverse();
  qp_.P = columns.asDiagonal() * qp_.P * columns.asDiagonal();
  qp_.q.array() *= columns.array();
  qp_.region.A = rows.asDiagonal() * qp_.region.A * columns.asDiagonal();
  qp_.region.lower.array() *= factors.array();
  qp_.region.upper.array() *= factors.array();
  limits_.array() *= factors.array();
}

void ScaledQp::rescale_cost() {
  const double factor = inverse_power(std::max(qp_.P.diagonal().mean(), max_abs(qp_.q)), 1);
  qp_.P *= factor;
  qp_.q *= factor;
  cost_ *= factor;
}

QpSolution ScaledQp::scale(QpSolution solution) const {
  solution.x.array() *= limits_.tail(solution.x.size()).array();
  solution.y.array() *= cost_ / limits_.array();
  return solution;
}

QpSolution ScaledQp::unscale(QpSolution solution) const {
  solution.x.array() /= limits_.tail(solution.x.size()).array();
  solution.y.array() *= limits_.array() / cost_;
  return solution;
}

}  // namespace seawall
