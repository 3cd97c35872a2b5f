// Where an asset has little curvature, as cash has or as all have at a small risk aversion, the
// dual is nearly polyhedral and Newton's method fails. So curvature is added about the last
// weights, and taken away in stages: the proximal point method (Rockafellar, 1976).
#include "engine/dual/dual_newton.hpp"

#include <algorithm>
#include <cmath>

#include "engine/dual/dual_function.hpp"
#include "engine/dual/lagrangian.hpp"
#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"
#include "qp/active_set.hpp"
#include "qp/block_active_set.hpp"

namespace seawall {
namespace {

// With fewer assets the simplex method is as quick.
constexpr Index kLeastDualAssets = 60;
constexpr Index kMostDualSteps = 250;
// From so many, a step's limits are better met in blocks than one by one.
constexpr Index kManyPrices = 60;
constexpr int kMostTrials = 25, kMostProofs = 6;
// Shares of the Gram matrix of all the assets.
constexpr double kFirstDamping = 1e-3, kLeastDamping = 1e-13;
// A step that would gain less than this share of the scale lands within rounding of the optimum.
constexpr double kLastGain = 1e-15;
// While steps gain more than this share, the assets that move change too fast for an exact Hessian.
constexpr double kRoughGain = 1e-2;
// A proof is tried once the added curvature and the norms distort no slope by more than this share.
constexpr double kSettled = 1e-11;
// The added curvature falls no lower than this share of its first, or weights would lose digits.
constexpr double kLeastFloor = 1e-6;
// Prices that grow this many times past the scale suggest that the limits conflict.
constexpr double kDivergent = 1e7;
// In a step a row's price moves at most so many times its own size and the objective's.
constexpr double kLongestRowStep = 3;
// About the largest position that a diversified fund takes, as a share of the portfolio.
constexpr double kTypicalRoom = 0.02;
// A working set repays its copy on so many assets, while steps still gain so much.
constexpr Index kLeastNarrowed = 1000;
constexpr double kLeastNarrowingGain = 1e-7;
constexpr Index kLeastSampled = 20000, kSampleStride = 5;
constexpr int kMostSampledSteps = 10;

// A curvature, in the objective's scale, under which most assets would be off their bounds.
double smooth_curvature(const Term& objective) {
  const Size& own = objective.size();
  return own.linear + own.square > 0 ? (own.linear / kTypicalRoom + own.square) / objective.unit()
                                     : 1 / kTypicalRoom;
}

std::optional<Separation> separate(const Problem& problem) {
  Separation parts;
  parts.constants.resize(1 + problem.caps.size());
  if (!problem.objective->separate(parts, 0, 1)) return std::nullopt;
  for (size_t k = 0; k < problem.caps.size(); ++k) {
    parts.constants[k + 1] -= problem.caps[k].level;
    if (!problem.caps[k].term->separate(parts, Index(k) + 1, 1)) return std::nullopt;
  }
  return parts;
}

Region with_soft_rows(const Region& hard, const std::vector<SoftRow>& soft) {
  const Index first = hard.rows.rows(), count = first + Index(soft.size());
  Region region{hard.lower, hard.upper, RowMatrix(count, hard.size()),
                Vector::Constant(count, -kInfinity), Vector(count)};
  region.rows.topRows(first) = hard.rows;
  region.row_lower.head(first) = hard.row_lower;
  region.row_upper.head(first) = hard.row_upper;
  for (Index i = first; i < count; ++i) {
    std::copy_n(soft[i - first].slope, hard.size(), region.rows.row(i).data());
    region.row_upper[i] = soft[i - first].level;
  }
  return region;
}

class DualNewton {
 public:
  DualNewton(Search& search, DualFunction& dual)
      : search_(search),
        whole_(dual),
        dual_(&dual),
        scale_(search.problem.objective->unit()),
        falls_(Vector::Constant(dual.parts.pieces(), 0.1)) {}

  DualEnd run(const Start* start) {
    const bool is_warm = start && start->dual.size() == dual_->size() && can_resume(start->dual);
    const Vector& holdings = search_.problem.holdings;
    center_ = search_.region.clip(start             ? start->x
                                  : holdings.size() ? holdings
                                                    : Vector::Zero(search_.region.size()));
    floor_ = smooth_curvature(*search_.problem.objective);
    least_floor_ = kLeastFloor * floor_;
    if (is_warm) floor_ *= 0.1, damping_ *= 0.01;
    if (is_warm) gain_ = 0;
    dual_->move_to(is_warm ? start->dual : cold_prices(), center_, floor_);
    for (Index number = 0; number < kMostDualSteps && proofs_ < kMostProofs; ++number) {
      if (search_.out_of_time()) throw OutOfTime();
      if (!all_finite(dual_->weights())) break;
      if (is_settled_ && few_) widen();
      if (is_settled_ && prove(number)) return DualEnd::kClosed;
      if (has_diverged()) return DualEnd::kDiverged;
      const double distance = step();
      if (distance == 0) continue;
      // Assets outside the working set would have had a say in so long a step.
      if (few_ && 2 * (drift_ += distance * dual_->speed()) > margin_) {
        widen();
        continue;
      }
      if (end_stage_if_due() || !dual_->move_along(distance)) {
        dual_->move_to(dual_->prices_at(distance), center_, floor_);
      }
      if (!few_) narrow_if_due(distance);
    }
    return search_.has_best() ? DualEnd::kUndecided : DualEnd::kDiverged;
  }

 private:
  // Very many assets leave the cache, so the first steps are taken over a sample. A step is kept
  // once the next gains less, which it would not if the sample's limits conflicted.
  Vector cold_prices() {
    Vector prices = whole_.first_prices(search_.problem);
    if (center_.size() < kLeastSampled) return prices;
    const std::unique_ptr<WorkingSet> few = whole_.sample(center_, kSampleStride);
    DualFunction part(whole_, *few);
    DualNewton rough(search_, part);
    const Vector center = few->narrowed(center_);
    part.move_to(prices, center, floor_);
    for (int number = 0; number < kMostSampledSteps && rough.gain_ > kRoughGain; ++number) {
      const double last_gain = rough.gain_, distance = rough.step();
      if (!(rough.gain_ < last_gain)) break;
      prices = part.prices;
      part.move_to(part.prices_at(distance), center, floor_);
      damping_ = 0.1 * kFirstDamping;
    }
    return prices;
  }

  // The steps to come are much shorter than the last, as a rule.
  void narrow_if_due(double distance) {
    const Index n = center_.size();
    if (n < kLeastNarrowed || gain_ < kLeastNarrowingGain || 8 * whole_.last_moved() > n) return;
    const double margin = std::max(2 * distance * whole_.speed(), margin_);
    if (!(few_ = whole_.working_set(center_, margin, n / 3))) return;
    margin_ = margin, drift_ = 0;
    dual_ = &part_.emplace(whole_, *few_);
    dual_->move_to(whole_.prices, center_ = few_->narrowed(center_), floor_);
  }

  void widen() {
    whole_.take_norms(*part_);
    whole_.move_to(part_->prices, center_ = few_->widened(center_), floor_);
    is_settled_ &= few_->holds(whole_.weights());
    dual_ = &whole_;
    part_.reset(), few_.reset();
  }

  // The one whose price has this number, or null.
  const SoftRow* soft_row_at(Index k) const {
    const Index number = k - whole_.first_row - search_.region.rows.rows();
    return number < 0 ? nullptr : &whole_.parts.soft_rows[number];
  }

  bool can_resume(const Vector& prices) const {
    const Region& region = search_.region;
    for (Index i = 0; i < region.rows.rows(); ++i) {
      const double price = prices[dual_->first_row + i];
      if (price != 0 && std::isinf(price > 0 ? region.row_upper[i] : region.row_lower[i]))
        return false;
    }
    for (Index k = dual_->first_row + region.rows.rows(); k < prices.size(); ++k) {
      if (prices[k] < 0 || prices[k] > soft_row_at(k)->weight) return false;
    }
    const auto of_pieces = prices.segment(dual_->first_piece, dual_->parts.pieces());
    for (Index piece = 0; piece < of_pieces.size(); ++piece) {
      // A price that had all but vanished would take long to come back.
      if (of_pieces[piece] < (dual_->is_curved(piece) ? 1e-6 : 0)) return false;
    }
    return of_pieces[0] == 1;
  }

  bool has_diverged() const {
    const auto of_rows = dual_->prices.segment(dual_->first_row, search_.region.rows.rows());
    double largest = max_abs(of_rows.cwiseProduct(search_.units.of_rows()));
    for (size_t k = 0; k < search_.problem.caps.size(); ++k) {
      const double price = dual_->prices[dual_->first_piece + 1 + Index(k)];
      largest = std::max(largest, price * search_.problem.caps[k].term->unit());
    }
    return largest > kDivergent * scale_;
  }

  // The limits on a step in the listed prices. None changes sign, a square's stays positive, and
  // those of a choice sum to their parent's.
  Polyhedron step_limits(const DualModel& model) const {
    const Index count = Index(model.listed.size()), m = Index(dual_->parts.choices.size());
    Polyhedron limits{RowMatrix::Zero(m, count), Vector::Constant(m + count, -kInfinity),
                      Vector::Constant(m + count, kInfinity)};
    const auto of_pieces = dual_->prices.segment(dual_->first_piece, dual_->parts.pieces());
    for (Index i = 0; i < m; ++i) {
      const Choice& choice = dual_->parts.choices[i];
      limits.A.row(i).segment(choice.first - 1, choice.count).setOnes();
      if (choice.parent > 0) limits.A(i, choice.parent - 1) = -choice.weight;
      limits.lower[i] = limits.upper[i] = choice.weight * of_pieces[choice.parent] -
                                          of_pieces.segment(choice.first, choice.count).sum();
    }
    for (Index place = 0; place < count; ++place) {
      const Index k = model.listed[place], i = k - dual_->first_row, piece = place + 1;
      if (i < 0) {
        limits.lower[m + place] =
            ((dual_->is_curved(piece) ? falls_[piece] : 0) - 1) * of_pieces[piece];
      } else if (const SoftRow* soft = soft_row_at(k)) {
        limits.lower[m + place] = -dual_->prices[k];
        limits.upper[m + place] = soft->weight - dual_->prices[k];
      } else {
        // If all of a row's assets rest, the Hessian would let its price leap.
        const double price = dual_->prices[k], side = dual_->side_of(i);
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
  std::optional<Vector> newton_step(const DualModel& model) {
    const Index f = dual_->first_piece, count = Index(model.listed.size());
    Vector added = damping_ * model.reference + kLeastDamping * model.hessian.diagonal();
    // A piece that is a constant, or only a choice, borrows the size of its siblings or children.
    const std::vector<Choice>& choices = dual_->parts.choices;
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
          maximize(std::move(reduced), step.tail(count), step_limits(model));
      if (!listed) return std::nullopt;
      step.tail(count) = *listed;
      add_transposed_product(coupling, *listed, step.head(f), -1);
    }
    solve_lower_transposed(factor, step.head(f));
    return step;
  }

  std::optional<Vector> maximize(Matrix bend, const Vector& slope, const Polyhedron& limits) const {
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
    if (count >= kManyPrices) best = BlockActiveSet(bend, scaled).solve(cost, search_.stop);
    if (best.status != Status::kOptimal) best = ActiveSet(bend, scaled).solve(cost, search_.stop);
    if (best.status != Status::kOptimal) return std::nullopt;
    Vector step = best.x.cwiseProduct(units);
    for (Index k = 0, i = limits.rows(); k < count; ++k, ++i) {
      if (best.x[k] <= scaled.lower[i]) step[k] = limits.lower[i];
      if (best.x[k] >= scaled.upper[i]) step[k] = limits.upper[i];
    }
    return step;
  }

  // Aims the dual function, and returns how far to go.
  double step() {
    const DualModel model = dual_->model(gain_ > kRoughGain);
    const std::optional<Vector> move = newton_step(model);
    ++stage_steps_;
    if (!move) {
      damping_ = std::max(100 * damping_, 1e-8);
      gain_ = kInfinity;
      is_settled_ = false;
      return 0;
    }
    double rise = model.gradient.dot(*move);
    gain_ = rise / scale_;
    Vector direction = dual_->direction_of(model, *move, true);
    dual_->aim(direction);
    if (Vector plain = dual_->direction_of(model, *move, false); plain != direction) {
      if (const double own = dual_->slope_at(0); own > 0.1 * rise || gain_ <= kLastGain) {
        rise = own;
      } else {
        dual_->aim(direction = std::move(plain));
      }
    }
    const double distance = search_line(gain_ > kLastGain ? rise : kInfinity);
    adapt_damping(distance);
    for (Index piece = 1, k = dual_->first_piece + 1; piece < falls_.size(); ++piece, ++k) {
      const bool fell = distance * direction[k] <= 0.999 * (falls_[piece] - 1) * dual_->prices[k];
      falls_[piece] = dual_->prices[k] < 1e-40 ? 1 : fell ? 0.01 : 0.1;
    }
    return distance;
  }

  // A short step shows that assets which the Hessian left out have begun to move.
  void adapt_damping(double distance) {
    const double factor = distance < 0.3 ? 3 : distance < 1 ? 0.5 : gain_ < 1e-9 ? 1e-3 : 0.1;
    damping_ = std::clamp(factor * damping_, distance < 0.3 ? 1e-4 : kLeastDamping, 1.0);
  }

  // The slope falls along the line, so false position finds where it is nearly level.
  double search_line(double rise) {
    double low = 0, high = 1, at_low = rise, at_high = dual_->slope_at(1), distance = 1;
    if (at_high >= -0.1 * rise) return 1;
    for (int trial = 0; trial < kMostTrials; ++trial) {
      const double share = std::clamp(at_low / (at_low - at_high), trial < 2 ? 0.02 : 0.2, 0.9);
      distance = low + share * (high - low);
      const double slope = dual_->slope_at(distance);
      if (slope >= -0.1 * rise && slope <= 0.4 * rise) break;
      (slope > 0 ? low : high) = distance;
      (slope > 0 ? at_low : at_high) = slope;
    }
    return distance;
  }

  // A stage need only be solved to a share of what the added curvature distorts.
  bool end_stage_if_due() {
    const auto [cost, slope] = dual_->proximal_cost(center_);
    is_settled_ = false;
    if (gain_ > std::max({0.1 * cost, 1e-3 * norm_miss_ * norm_miss_, kLastGain})) return false;
    norm_miss_ = dual_->settle_norms();
    is_settled_ = gain_ <= kLastGain && slope <= kSettled && norm_miss_ <= kSettled;
    if (is_settled_) return true;
    center_ = dual_->weights();
    floor_ = std::max(floor_ * (stage_steps_ <= 2 ? 0.1 : 0.25), least_floor_);
    stage_steps_ = 0;
    return true;
  }

  bool prove(Index steps) {
    ++proofs_;
    ++search_.rounds;
    const Vector& weights = dual_->weights();
    const Vector x = search_.breakpoints.snap(weights, Vector::Zero(weights.size()));
    search_.offer(x, false, search_.allowed_gap());
    const auto of_pieces = whole_.prices.segment(whole_.first_piece, whole_.parts.pieces());
    const auto of_rows = whole_.prices.tail(whole_.size() - whole_.first_row);
    search_.raise_bound(x, lagrangian(search_, whole_.parts, of_pieces, of_rows, x));
    Step report;
    report.free.resize(search_.breakpoints.moving_count(x));
    report.iterations = steps;
    search_.log("dual Newton", report);
    if (search_.is_closed()) search_.dual = dual_->prices;
    return search_.is_closed();
  }

  Search& search_;
  DualFunction& whole_;
  DualFunction* dual_;  // the whole, or the part over the working set
  std::unique_ptr<WorkingSet> few_;
  std::optional<DualFunction> part_;
  double margin_ = 0, drift_ = 0;  // of the slopes, since the working set was chosen
  const double scale_;
  Vector falls_;  // the least share of its price that each square's piece keeps in a step
  Vector center_;
  double floor_ = 0, least_floor_ = 0, damping_ = kFirstDamping, gain_ = kInfinity,
         norm_miss_ = dual_->has_norms() ? 1 : 0;
  int stage_steps_ = 0, proofs_ = 0;
  bool is_settled_ = false;
};

}  // namespace

DualEnd solve_dual(Search& search, const Start* start) {
  if (search.region.size() < kLeastDualAssets || search.settings.epsilon > 0) {
    return DualEnd::kUnsuitable;
  }
  std::optional<Separation> parts = separate(search.problem);
  if (!parts) return DualEnd::kUnsuitable;
  std::optional<Region> softened;
  if (!parts->soft_rows.empty()) softened = with_soft_rows(search.region, parts->soft_rows);
  DualFunction dual(softened ? *softened : search.region, search.units.of_assets(),
                    search.problem.objective->unit(), std::move(*parts));
  if (!dual.is_suitable()) return DualEnd::kUnsuitable;
  const StopScope scope(search.stop);
  const DualEnd end = DualNewton(search, dual).run(start);
  return search.is_within_tolerance() ? DualEnd::kClosed : end;
}

}  // namespace seawall
