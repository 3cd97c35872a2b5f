#include "engine/dual/dual_step.hpp"

#include <algorithm>
#include <cmath>

#include "engine/terms/term.hpp"
#include "linalg/linalg.hpp"
#include "qp/active_set.hpp"
#include "qp/block_active_set.hpp"

namespace seawall {
namespace {

// From so many, a step's limits are better met in blocks than one by one.
constexpr Index kManyPrices = 60;
constexpr int kMostTrials = 25;
constexpr double kLeastDamping = 1e-13;
// In a step a row's price moves at most so many times its own size and the objective's.
constexpr double kLongestRowStep = 3;

std::optional<Vector> maximize(Matrix bend, const Vector& slope, const Polyhedron& limits,
                               Stop& stop) {
  const Index count = slope.size();
  const Vector units = bend.diagonal().cwiseMax(1e-200).cwiseSqrt().cwiseInverse();
  for (Index k = 0; k < count; ++k) {
    bend.col(k).array() *= units.array() * units[k];
    bend(k, k) = 1 + kLeastDamping;
  }
  if (!cholesky(bend)) return std::nullopt;
  Polyhedron scaled = limits;
  scale_rows_and_columns(scaled.A, Vector::Ones(limits.rows()), units);
  scaled.lower.tail(count).array() /= units.array();
  scaled.upper.tail(count).array() /= units.array();
  const Vector cost = -slope.cwiseProduct(units);
  QpSolution best;
  if (count >= kManyPrices) best = BlockActiveSet(bend, scaled).solve(cost, stop);
  if (best.status != Status::kOptimal) best = ActiveSet(bend, scaled).solve(cost, stop);
  if (best.status != Status::kOptimal) return std::nullopt;
  Vector step = best.x.cwiseProduct(units);
  for (Index k = 0, i = limits.rows(); k < count; ++k, ++i) {
    if (best.x[k] <= scaled.lower[i]) step[k] = limits.lower[i];
    if (best.x[k] >= scaled.upper[i]) step[k] = limits.upper[i];
  }
  return step;
}

// The slope falls along the line, so false position finds where it is nearly level.
double search_line(DualFunction& dual, double rise) {
  double low = 0, high = 1, at_low = rise, at_high = dual.slope_at(1), distance = 1;
  if (at_high >= -0.1 * rise) return 1;
  for (int trial = 0; trial < kMostTrials; ++trial) {
    const double share = std::clamp(at_low / (at_low - at_high), trial < 2 ? 0.02 : 0.2, 0.9);
    distance = low + share * (high - low);
    const double slope = dual.slope_at(distance);
    if (slope >= -0.1 * rise && slope <= 0.4 * rise) break;
    (slope > 0 ? low : high) = distance;
    (slope > 0 ? at_low : at_high) = slope;
  }
  return distance;
}

}  // namespace

DualStepper::DualStepper(const Search& search, Index pieces)
    : search_(search),
      scale_(search.problem.objective->unit()),
      falls_(Vector::Constant(pieces, 0.1)) {}

// The limits on a step in the listed prices. None changes sign, a square's stays positive, and
// those of a choice sum to their parent's.
Polyhedron DualStepper::step_limits(const DualFunction& dual, const DualModel& model) const {
  const Index count = Index(model.listed.size()), m = Index(dual.parts.choices.size());
  Polyhedron limits{RowMatrix::Zero(m, count), Vector::Constant(m + count, -kInfinity),
                    Vector::Constant(m + count, kInfinity)};
  const auto of_pieces = dual.prices.segment(dual.first_piece, dual.parts.pieces());
  for (Index i = 0; i < m; ++i) {
    const Choice& choice = dual.parts.choices[i];
    limits.A.row(i).segment(choice.first - 1, choice.count).setOnes();
    if (choice.parent > 0) limits.A(i, choice.parent - 1) = -choice.weight;
    limits.lower[i] = limits.upper[i] = choice.weight * of_pieces[choice.parent] -
                                        of_pieces.segment(choice.first, choice.count).sum();
  }
  for (Index place = 0; place < count; ++place) {
    const Index k = model.listed[place], i = k - dual.first_row, piece = place + 1;
    if (i < 0) {
      limits.lower[m + place] =
          ((dual.is_curved(piece) ? falls_[piece] : 0) - 1) * of_pieces[piece];
    } else if (const Index soft = i - search_.region.rows.rows(); soft >= 0) {
      limits.lower[m + place] = -dual.prices[k];
      limits.upper[m + place] = dual.parts.soft_rows[soft].weight - dual.prices[k];
    } else {
      // If all of a row's assets rest, the Hessian would let its price leap.
      const double price = dual.prices[k], side = dual.side_of(i);
      const double reach =
          kLongestRowStep * (scale_ / search_.units.of_rows()[i] + std::abs(price));
      const bool is_signed = search_.region.row_lower[i] < search_.region.row_upper[i];
      limits.lower[m + place] = is_signed && side > 0 ? -price : -reach;
      limits.upper[m + place] = is_signed && side < 0 ? -price : reach;
    }
  }
  return limits;
}

// The exposures' prices are free, and are eliminated. The others make a small QP.
std::optional<Vector> DualStepper::newton_step(const DualFunction& dual,
                                               const DualModel& model) const {
  const Index f = dual.first_piece, count = Index(model.listed.size());
  Vector added = damping * model.reference + kLeastDamping * model.hessian.diagonal();
  // A piece that is a constant, or only a choice, borrows the size of its siblings or children.
  const std::vector<Choice>& choices = dual.parts.choices;
  for (auto choice = choices.rbegin(); choice != choices.rend(); ++choice) {
    auto own = added.segment(f + choice->first - 1, choice->count);
    own = own.cwiseMax(1e-3 * own.maxCoeff());
    if (choice->parent == 0) continue;
    double& parent = added[f + choice->parent - 1];
    parent = std::max(parent, choice->weight * choice->weight * own.minCoeff());
  }
  Matrix factor = model.hessian.topLeftCorner(f, f);
  factor.diagonal() += added.head(f);
  if (!cholesky(factor)) return std::nullopt;
  Vector step = model.gradient;
  solve_lower(factor, step.head(f));
  if (count > 0) {
    RowMatrix coupling = model.hessian.bottomLeftCorner(count, f);
    solve_lower_rows(factor, coupling);
    Matrix reduced = model.hessian.bottomRightCorner(count, count);
    for (Index k = 0; k < count; ++k) add_product(coupling, coupling.row(k), reduced.col(k), -1);
    add_product(coupling, step.head(f), step.tail(count), -1);
    reduced.diagonal() += added.tail(count);
    const std::optional<Vector> listed =
        maximize(std::move(reduced), step.tail(count), step_limits(dual, model), search_.stop);
    if (!listed) return std::nullopt;
    step.tail(count) = *listed;
    add_transposed_product(coupling, *listed, step.head(f), -1);
  }
  solve_lower_transposed(factor, step.head(f));
  return step;
}

double DualStepper::step(DualFunction& dual) {
  const DualModel model = dual.model(gain > kRoughGain);
  const std::optional<Vector> move = newton_step(dual, model);
  if (!move) {
    damping = std::max(100 * damping, 1e-8);
    gain = kInfinity;
    return 0;
  }
  double rise = model.gradient.dot(*move);
  gain = rise / scale_;
  Vector direction = dual.direction_of(model, *move, true);
  dual.aim(direction);
  if (Vector plain = dual.direction_of(model, *move, false); plain != direction) {
    if (const double own = dual.slope_at(0); own > 0.1 * rise || gain <= kLastGain) {
      rise = own;
    } else {
      dual.aim(direction = std::move(plain));
    }
  }
  const double distance = search_line(dual, gain > kLastGain ? rise : kInfinity);
  adapt_damping(distance);
  for (Index piece = 1, k = dual.first_piece + 1; piece < falls_.size(); ++piece, ++k) {
    const bool fell = distance * direction[k] <= 0.999 * (falls_[piece] - 1) * dual.prices[k];
    falls_[piece] = dual.prices[k] < 1e-40 ? 1 : fell ? 0.01 : 0.1;
  }
  return distance;
}

// A short step shows that assets which the Hessian left out have begun to move.
void DualStepper::adapt_damping(double distance) {
  const double factor = distance < 0.3 ? 3 : distance < 1 ? 0.5 : gain < 1e-9 ? 1e-3 : 0.1;
  damping = std::clamp(factor * damping, distance < 0.3 ? 1e-4 : kLeastDamping, 1.0);
}

}  // namespace seawall
