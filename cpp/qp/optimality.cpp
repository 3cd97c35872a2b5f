#include "qp/optimality.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/linalg.hpp"
#include "qp/scaling.hpp"

namespace seawall {
namespace {

// A residual is compared with the terms that it sums. Where those vanish, this share of the
// largest terms anywhere stands in, since rounding spreads from them.
constexpr double kSpread = 1e-4;
constexpr double kCertificateNoise = 1e-10;

double ratio(double residual, double scale) { return residual <= 0 ? 0 : residual / scale; }

// The sum of each multiplier times the limit it presses on.
double support(const Polyhedron& region, const Vector& y, double& magnitude) {
  double total = 0;
  magnitude = 0;
  for (Index k = 0; k < y.size(); ++k) {
    if (y[k] == 0) continue;
    const double term = y[k] * (y[k] > 0 ? region.upper[k] : region.lower[k]);
    total += term;
    magnitude += std::abs(term);
  }
  return total;
}

// [A; I]' y, and the sum of the magnitudes of its terms.
Vector pull_of(const Polyhedron& region, const Vector& y, Vector& magnitude) {
  Vector pull = y.tail(region.variables());
  magnitude = pull.cwiseAbs();
  for (Index i = 0; i < region.rows(); ++i) {
    if (y[i] == 0) continue;
    pull += y[i] * region.A.row(i).transpose();
    magnitude += std::abs(y[i]) * region.A.row(i).cwiseAbs().transpose();
  }
  return pull;
}

// A length to measure by when the solution is the origin: the least that the data suggest.
double natural_length(const Qp& qp) {
  const double typical = typical_length(qp.region),
               length = typical > 0 ? std::min(typical, 1.0) : 1;
  const double slope = max_abs(qp.q), curvature = max_abs(qp.P.diagonal());
  return slope > 0 && curvature > 0 ? std::min(length, slope / curvature) : length;
}

}  // namespace

double optimality_error(const Qp& qp, const Vector& x, const Vector& y) {
  if (!all_finite(x) || !all_finite(y)) return kInfinity;
  const Polyhedron& region = qp.region;
  const Index m = region.rows(), n = x.size();
  const double length = std::max(max_abs(x), natural_length(qp));
  const Vector size = x.cwiseAbs().array() + kSpread * length;

  Vector values(m + n);
  values << product(region.A, x), x;
  double error = 0, slackness = 0;
  for (Index k = 0; k < m + n; ++k) {
    const double violation = std::max(values[k] - region.upper[k], region.lower[k] - values[k]);
    if (violation > 0) {
      const double scale = k < m ? region.A.row(k).cwiseAbs().dot(size) : size[k - m];
      error = std::max(error, ratio(violation, scale));
    }
    if (y[k] != 0) {
      slackness += std::abs(y[k] * (values[k] - (y[k] > 0 ? region.upper[k] : region.lower[k])));
    }
  }

  const Vector curvature = transposed_product(qp.P.transpose(), x);
  Vector own = qp.q.cwiseAbs(), terms;
  for (Index j = 0; j < n; ++j) own[j] += qp.P.col(j).cwiseAbs().dot(size);
  const Vector residual = curvature + qp.q + pull_of(region, y, terms);
  terms += own;
  const double floor = kSpread * max_abs(terms);
  for (Index j = 0; j < n; ++j) {
    error = std::max(error, ratio(std::abs(residual[j]), terms[j] + floor));
  }

  // Measured against the objective itself, so that huge multipliers or a point far along a ray
  // cannot make the residuals look small.
  const double objective = std::abs(curvature.dot(x)) + std::abs(qp.q.dot(x));
  const double rounding = 1e-6 * terms.dot(size) + kSpread * qp.q.cwiseAbs().dot(size);
  return std::max(error, ratio(slackness + std::abs(residual.dot(x)), objective + rounding));
}

bool proves_infeasible(const Polyhedron& region, const Vector& y) {
  if (!all_finite(y)) return false;
  const Index m = region.rows(), n = region.variables();
  // The bounds' multipliers are rebuilt to cancel the rows exactly wherever a bound exists.
  Vector exact = y, terms;
  exact.tail(n).setZero();
  const Vector pull = pull_of(region, exact, terms);
  double reach = 0;
  for (Index i = 0; i < m; ++i) reach = std::max(reach, std::abs(y[i]));
  for (Index j = 0; j < n; ++j) {
    if (std::isfinite(pull[j] < 0 ? region.upper[m + j] : region.lower[m + j])) {
      exact[m + j] = -pull[j];
    } else if (std::abs(pull[j]) >
               kCertificateNoise * (terms[j] + kSpread * reach * max_abs(region.A.col(j)))) {
      return false;
    }
  }
  double magnitude;
  const double total = support(region, exact, magnitude);
  return total < -kCertificateNoise *
                     (magnitude + kSpread * terms.sum() * std::min(typical_length(region), 1.0));
}

bool is_descent_ray(const Qp& qp, const Vector& ray) {
  if (!all_finite(ray)) return false;
  const Polyhedron& region = qp.region;
  const Index m = region.rows();
  const Vector size = ray.cwiseAbs().array() + 0.01 * max_abs(ray);
  for (Index k = 0; k < region.size(); ++k) {
    const double rate = k < m ? region.A.row(k).dot(ray) : ray[k - m];
    const double scale = k < m ? region.A.row(k).cwiseAbs().dot(size) : size[k - m];
    const bool limited = std::isfinite(rate > 0 ? region.upper[k] : region.lower[k]);
    if (limited && std::abs(rate) > kCertificateNoise * scale) return false;
  }
  for (Index j = 0; j < ray.size(); ++j) {
    const double scale = qp.P.col(j).cwiseAbs().dot(size);
    if (std::abs(qp.P.col(j).dot(ray)) > 0.01 * kCertificateNoise * scale) return false;
  }
  return qp.q.dot(ray) < -100 * kCertificateNoise * qp.q.cwiseAbs().dot(size);
}

}  // namespace seawall
