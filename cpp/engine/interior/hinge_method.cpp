#include "engine/interior/hinge_method.hpp"

#include <algorithm>
#include <cmath>

#include "engine/interior/hinge_newton.hpp"
#include "engine/interior/kkt_system.hpp"
#include "engine/methods/kinked_form.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

using Pairs = Eigen::ArrayXd;

constexpr int kMostHingeSteps = 100, kMostIdleHingeSteps = 12;
// Rounding may stop the method short of its tolerance. Below this error the point is still of use.
constexpr double kUsableError = 1e-9;
// A bound is active if its multiplier is this many times its slack.
constexpr double kDecided = 1e6;
// Below this gap, float32 would spoil the steps.
constexpr double kSingleGap = 1e-5;
// The further correctors of a step, and by how much each tries to lengthen it.
constexpr int kMostCorrectors = 2;
constexpr double kLengthening = 0.25;

struct Lengths {
  double primal, dual;

  double least() const { return std::min(primal, dual); }
};

// With curvature the dual equations hold z, so both take one length.
Lengths longest_lengths(const HingeNewton& newton, const HingePoint& d, bool is_curved) {
  const auto reach = [](const Pairs& values, const Pairs& step) {
    return 1 / std::max((-step / values).maxCoeff(), 1e-3);
  };
  const Lengths own{reach(newton.primal(), d.primal), reach(newton.dual(), d.dual)};
  return is_curved ? Lengths{own.least(), own.least()} : own;
}

Pairs products_after(const HingeNewton& newton, const HingePoint& d, Lengths lengths) {
  return (newton.primal() + std::min(lengths.primal, 1.0) * d.primal) *
         (newton.dual() + std::min(lengths.dual, 1.0) * d.dual);
}

struct Stride {
  double length, barrier;
};

// Aiming below `least_gap` would only let rounding into the multipliers.
Stride take_hinge_step(const HingeNewton& newton, bool is_curved, double least_gap,
                       HingePoint& point) {
  const Pairs products = newton.primal() * newton.dual();
  const double barrier = products.mean();
  HingePoint d = newton.direction(-products);
  Lengths lengths = longest_lengths(newton, d, is_curved);
  const double centering = std::pow(products_after(newton, d, lengths).mean() / barrier, 3);
  const double target =
      std::max(std::min(centering, 1.0) * barrier, least_gap / double(products.size()));
  // After a short predictor the second-order term is mostly noise.
  const double trust = std::min(3 * lengths.least(), 1.0);
  Pairs changes = target - products - trust * d.primal * d.dual;
  lengths = longest_lengths(newton, d = newton.direction(changes), is_curved);
  // Further correctors move the products that would block a longer step (Gondzio, 1996).
  for (int count = 0; count < kMostCorrectors && lengths.least() < 0.9; ++count) {
    const Pairs trial =
        products_after(newton, d, {lengths.primal + kLengthening, lengths.dual + kLengthening});
    changes += (trial.max(0.1 * target).min(10 * target) - trial).max(-10 * target);
    HingePoint other = newton.direction(changes);
    const Lengths longer = longest_lengths(newton, other, is_curved);
    if (!(longer.primal + longer.dual > lengths.primal + lengths.dual + 0.02)) break;
    d = std::move(other), lengths = longer;
  }
  const double fraction = std::clamp(1 - centering, 0.99, 1 - 1e-6);
  lengths = {std::min(fraction * lengths.primal, 1.0), std::min(fraction * lengths.dual, 1.0)};
  newton.take_step(d, lengths.primal, lengths.dual, point);
  return {lengths.least(), products_after(newton, d, lengths).mean()};
}

ConeSolution as_solution(const HingeProgram& program, const WorkingSet& set,
                         const HingePoint& point, const HingeResiduals& residuals) {
  const Index k = program.limits(), n = program.variables();
  ConeSolution solution{{Status::kInaccurate, point.z, Vector::Zero(k + n)}, {}, true};
  Vector& y = solution.main.y;
  y.head(k) = residuals.prices.head(k);
  for (const Index side : set.sides()) {
    const auto [index, sign, level] = program.sides[side];
    const Index pair = program.pair_of_side(side);
    // A multiplier invites the caller to put the variable on its bound, which could break a cap.
    if (index >= k && point.dual[pair] > kDecided * point.primal[pair])
      y[index] += sign * point.dual[pair];
  }
  for (Index j = 0; j < n; ++j) {
    if (!set.is_working(j)) y[k + j] = -residuals.gradient[j];
  }
  solution.duals.resize(program.sums.size() + program.norm_terms.size());
  for (const auto& norm : program.norm_terms) {
    const Vector r = norm.residuals(point.z);
    const double multiplier = norm.weight * residuals.prices[norm.owner];
    solution.main.x[norm.epigraph->bound] = r.norm();
    solution.duals[norm.number] = {multiplier, (multiplier / r.norm()) * r};
  }
  for (const auto& sum : program.sums) {
    const Epigraph& epigraph = *sum.epigraph;
    Vector slopes(epigraph.rows());
    for (Index i = 0; i < slopes.size(); ++i)
      slopes[i] = set.multiplier_of_hinge(sum.first + i, point);
    solution.duals[sum.number] = {sum.weight * residuals.prices[sum.owner], std::move(slopes)};
    solution.main.x[epigraph.bound] =
        epigraph.weights.dot(residuals.hinges.segment(sum.first, epigraph.rows()).cwiseMax(0));
  }
  return solution;
}

}  // namespace

bool suits_hinge_method(const ConeProgram& program) {
  const auto& epigraphs = program.epigraphs;
  const auto is_plain = [&](const Epigraph& own) {
    const Index width = own.columns.size();
    if (own.rows() == 0 || !stands_alone(program, own)) return false;
    if (own.shape == Shape::kNorm)
      return own.own.size() == 0 && width > 0 && own.columns[width - 1] < width;
    return own.shape == Shape::kHingeSum && (own.A.rows() == 0 || own.own.size() == 0) &&
           own.weights.minCoeff() > 0;
  };
  // A norm's Hessian is dense here, and each row takes a triangular solve of its own.
  const auto is_norm = [](const Epigraph& own) { return own.shape == Shape::kNorm; };
  return 3 * program.region.rows() <= program.q.size() + 30 &&
         std::all_of(epigraphs.begin(), epigraphs.end(), is_plain) &&
         !(std::any_of(epigraphs.begin(), epigraphs.end(), is_norm) &&
           has_cheap_structure(program));
}

std::optional<ConeSolution> solve_hinge_program(const ConeProgram& given, const QpSolution& guess,
                                                double tolerance, Stop& stop) {
  const HingeProgram program(given);
  HingePoint point = centered_start(program, guess);
  if (point.primal.size() == 0 || !(point.dual.minCoeff() > 0)) return std::nullopt;
  const bool is_curved = !given.P.empty() || !program.norm_terms.empty();
  WorkingSet set(program);
  HingeNewton newton(program, set);
  std::optional<ConeSolution> best;
  double least_error = kInfinity, marked_error = kInfinity;
  Stride stride{0, 0};
  int steps = 0;
  for (int idle = 0; steps < kMostHingeSteps; ++steps) {
    const HingeResiduals& residuals = set.review(point, stride.length, stride.barrier);
    newton.move_to(point, residuals);
    const double size = std::abs(residuals.values[program.limits()]) + residuals.bend.dot(point.z);
    const double gap = (newton.primal() * newton.dual()).sum() / (1 + size);
    const double error = std::max({gap, newton.primal_error(), newton.dual_error()});
    if (error < std::min(least_error, std::max(tolerance, kUsableError))) {
      best = as_solution(program, set, point, residuals);
    }
    least_error = std::min(least_error, error);
    idle = error < 0.5 * marked_error ? 0 : idle + 1;
    if (idle == 0) marked_error = error;
    if (error <= tolerance || idle > (best ? 1 : kMostIdleHingeSteps)) break;
    if (stop.expired()) throw OutOfTime();
    if (!newton.factor(gap < kSingleGap)) break;
    stride = take_hinge_step(newton, is_curved, 0.1 * tolerance * (1 + size), point);
    if (!(stride.length > 1e-8) || !all_finite(point.z) || !(stride.barrier < kInfinity)) break;
  }
  if (best) best->main.iterations = steps;
  if (least_error <= tolerance) best->main.status = Status::kOptimal;
  return best;
}

}  // namespace seawall
