#include "qp/solve.hpp"

#include <algorithm>
#include <cmath>

#include "engine/interior/interior_point.hpp"
#include "linalg/linalg.hpp"
#include "qp/active_set.hpp"
#include "qp/optimality.hpp"
#include "qp/scaling.hpp"

namespace seawall {
namespace {

constexpr double kIndefiniteness = 1e-9;
constexpr int kProximalRounds = 12;
// Past this size a cold singular problem takes too many pivots, and the interior point goes first.
constexpr Index kColdActiveSetVariables = 120;

// Judges each method's answer on the original problem, and remembers the best.
class Judge {
 public:
  Judge(const Qp& qp, double tolerance) : qp_(qp), tolerance_(tolerance) {
    const Index n = qp.q.size();
    best_.x = qp.region.lower.tail(n).cwiseMax(0).cwiseMin(qp.region.upper.tail(n));
    best_.y = Vector::Zero(qp.region.size());
  }

  // True when the search is over.
  bool settles(QpSolution candidate) {
    iterations_ += candidate.iterations;
    if (candidate.status == Status::kInfeasible || candidate.status == Status::kUnbounded) {
      const bool proved = candidate.status == Status::kInfeasible
                              ? proves_infeasible(qp_.region, candidate.y)
                              : is_descent_ray(qp_, candidate.x);
      if (!proved || error_ <= tolerance_) return false;
      best_ = std::move(candidate);
      return true;
    }
    const Index n = qp_.q.size();
    const bool out_of_time = candidate.status == Status::kTimeLimit;
    candidate.x = candidate.x.cwiseMax(qp_.region.lower.tail(n)).cwiseMin(qp_.region.upper.tail(n));
    const double error = optimality_error(qp_, candidate.x, candidate.y);
    if (error < error_) {
      error_ = error;
      best_ = std::move(candidate);
    }
    best_.status = error_ <= tolerance_ ? Status::kOptimal
                   : out_of_time        ? Status::kTimeLimit
                                        : Status::kInaccurate;
    return best_.status != Status::kInaccurate;
  }

  QpSolution verdict() {
    best_.iterations = iterations_;
    return best_;
  }

 private:
  const Qp& qp_;
  double tolerance_, error_ = kInfinity;
  QpSolution best_;
  Index iterations_ = 0;
};

bool factor_if_definite(const Matrix& P, Matrix& L) {
  if (!(P.diagonal().minCoeff() > 0)) return false;
  L = P;
  return cholesky(L) && (L.diagonal().array().square() > 1e-10 * P.diagonal().array()).all();
}

// The proximal point method: each round is strictly convex and starts from the last active set.
QpSolution solve_proximal(const Qp& qp, const QpSolution* start, double weight, Stop& stop) {
  const Index n = qp.q.size();
  QpSolution solution{Status::kInaccurate, Vector::Zero(n), Vector::Zero(qp.region.size())};
  const Vector pull = weight * qp.P.diagonal().cwiseMax(1);
  Matrix L = qp.P;
  L.diagonal() += pull;
  if (!cholesky(L)) return solution;
  ActiveSet method(L, qp.region);
  Vector center = start ? start->x : solution.x;
  if (start) method.seed(start->y);
  Index iterations = 0;
  for (int round = 0; round < kProximalRounds; ++round) {
    solution = method.solve(qp.q - pull.cwiseProduct(center), stop);
    solution.iterations = iterations += solution.iterations;
    if (solution.status != Status::kOptimal) break;
    const Vector step = solution.x - center;
    if (max_abs(step) <= 1e-9 * max_abs(solution.x)) break;
    if (round > 0 && is_descent_ray(qp, step)) {
      return {Status::kUnbounded, step, solution.y, iterations};
    }
    center = solution.x;
  }
  return solution;
}

// Keeps the multipliers of the limits that an interior solution is converging to.
QpSolution guess_active_set(const Polyhedron& region, QpSolution interior) {
  Vector values(region.size());
  values << product(region.A, interior.x), interior.x;
  for (Index k = 0; k < region.size(); ++k) {
    const double limit = interior.y[k] > 0 ? region.upper[k] : region.lower[k];
    if (std::abs(interior.y[k]) < std::abs(values[k] - limit)) interior.y[k] = 0;
  }
  return interior;
}

QpSolution search(const Qp& qp, const QpSolution* start, double tolerance, Stop& stop) {
  Judge judge(qp, tolerance);
  if (Matrix L; factor_if_definite(qp.P, L)) {
    ActiveSet method(L, qp.region);
    if (start) method.seed(start->y);
    if (judge.settles(method.solve(qp.q, stop))) return judge.verdict();
  } else if (!is_semidefinite(qp.P, kIndefiniteness)) {
    QpSolution refusal = judge.verdict();
    refusal.status = Status::kNonconvex;
    return refusal;
  }

  const ScaledQp scaled(qp);
  const auto settles_proximally = [&](const QpSolution* from, double weight) {
    return judge.settles(scaled.unscale(solve_proximal(scaled.qp(), from, weight, stop)));
  };
  if (start) {
    const QpSolution scaled_start = scaled.scale(*start);
    if (settles_proximally(&scaled_start, 1e-6)) return judge.verdict();
  } else if (qp.q.size() <= kColdActiveSetVariables && settles_proximally(nullptr, 1e-6)) {
    return judge.verdict();
  }

  ConeProgram program;
  program.P.dense = scaled.qp().P;
  program.q = scaled.qp().q;
  program.region = scaled.qp().region;
  const QpSolution interior = solve_cone_program(program, 1e-12, stop).main;
  if (interior.status == Status::kOptimal || interior.status == Status::kInaccurate) {
    // Crossing over to an active set puts variables exactly on their bounds.
    const QpSolution guess = guess_active_set(scaled.qp().region, interior);
    for (const double weight : {1e-6, 1e-9, 1e-3, 1e-12, 1e-15}) {
      if (settles_proximally(&guess, weight)) break;
    }
  }
  const Status so_far = judge.verdict().status;
  if (so_far == Status::kInaccurate && !judge.settles(scaled.unscale(interior))) {
    settles_proximally(nullptr, 1e-6);
  }
  return judge.verdict();
}

}  // namespace

QpSolution solve_qp(const Qp& qp, const QpSolution* start, double tolerance, Stop& stop) {
  QpSolution solution = search(qp, start, tolerance, stop);
  if (solution.status != Status::kUnbounded) return solution;
  // A ray proves nothing unless some point is feasible: look for the one nearest the origin.
  const Index n = qp.q.size();
  const QpSolution nearest =
      search({Matrix::Identity(n, n), Vector::Zero(n), qp.region}, nullptr, tolerance, stop);
  return nearest.status == Status::kOptimal ? solution : nearest;
}

}  // namespace seawall
