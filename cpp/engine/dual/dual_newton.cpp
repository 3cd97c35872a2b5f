// Where an asset has little curvature, as cash has or as all have at a small risk aversion, the
// dual is nearly polyhedral and Newton's method fails. So curvature is added about the last
// weights, and taken away in stages: the proximal point method (Rockafellar, 1976).
#include "engine/dual/dual_newton.hpp"

#include <algorithm>
#include <cmath>

#include "engine/dual/dual_step.hpp"
#include "engine/dual/lagrangian.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

// With fewer assets the simplex method is as quick.
constexpr Index kLeastDualAssets = 60;
constexpr Index kMostDualSteps = 250;
constexpr int kMostProofs = 6;
// A proof is tried once the added curvature and the norms distort no slope by more than this share.
constexpr double kSettled = 1e-11;
// The added curvature falls no lower than this share of its first, or weights would lose digits.
constexpr double kLeastFloor = 1e-6;
// Prices that grow this many times past the scale suggest that the limits conflict.
constexpr double kDivergent = 1e7;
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
        stepper_(search, dual.parts.pieces()) {}

  DualEnd run(const Start* start) {
    const bool is_warm = start && start->dual.size() == dual_->size() && can_resume(start->dual);
    const Vector& holdings = search_.problem.holdings;
    center_ = search_.region.clip(start             ? start->x
                                  : holdings.size() ? holdings
                                                    : Vector::Zero(search_.region.size()));
    floor_ = smooth_curvature(*search_.problem.objective);
    least_floor_ = kLeastFloor * floor_;
    if (is_warm) floor_ *= 0.1, stepper_.damping *= 0.01, stepper_.gain = 0;
    dual_->move_to(is_warm ? start->dual : cold_prices(), center_, floor_);
    for (Index number = 0; number < kMostDualSteps && proofs_ < kMostProofs; ++number) {
      if (search_.out_of_time()) throw OutOfTime();
      if (!all_finite(dual_->weights())) break;
      if (is_settled_ && few_) widen();
      if (is_settled_ && prove(number)) return DualEnd::kClosed;
      if (has_diverged()) return DualEnd::kDiverged;
      const double distance = stepper_.step(*dual_);
      ++stage_steps_, is_settled_ = false;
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
    const std::unique_ptr<AssetSubset> few = whole_.sample(center_, kSampleStride);
    DualFunction part(whole_, *few);
    DualStepper rough(search_, part.parts.pieces());
    const Vector center = few->narrowed(center_);
    part.move_to(prices, center, floor_);
    for (int number = 0; number < kMostSampledSteps && rough.gain > kRoughGain; ++number) {
      const double last_gain = rough.gain, distance = rough.step(part);
      if (!(rough.gain < last_gain)) break;
      prices = part.prices;
      part.move_to(part.prices_at(distance), center, floor_);
    }
    stepper_.damping *= 0.1;
    return prices;
  }

  // The steps to come are much shorter than the last, as a rule.
  void narrow_if_due(double distance) {
    const Index n = center_.size();
    if (n < kLeastNarrowed || stepper_.gain < kLeastNarrowingGain || 8 * whole_.last_moved() > n)
      return;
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

  bool can_resume(const Vector& prices) const {
    const Region& region = search_.region;
    for (Index i = 0; i < region.rows.rows(); ++i) {
      const double price = prices[dual_->first_row + i];
      if (price != 0 && std::isinf(price > 0 ? region.row_upper[i] : region.row_lower[i]))
        return false;
    }
    const double* price = prices.data() + dual_->first_row + region.rows.rows();
    for (const SoftRow& soft : dual_->parts.soft_rows) {
      if (*price < 0 || *price > soft.weight) return false;
      ++price;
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

  // A stage need only be solved to a share of what the added curvature distorts.
  bool end_stage_if_due() {
    const auto [cost, slope] = dual_->proximal_cost(center_);
    const double gain = stepper_.gain;
    if (gain > std::max({0.1 * cost, 1e-3 * norm_miss_ * norm_miss_, kLastGain})) return false;
    norm_miss_ = dual_->settle_norms();
    is_settled_ = gain <= kLastGain && slope <= kSettled && norm_miss_ <= kSettled;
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
  std::unique_ptr<AssetSubset> few_;
  std::optional<DualFunction> part_;
  double margin_ = 0, drift_ = 0;  // of the slopes, since the working set was chosen
  const double scale_;
  DualStepper stepper_;
  Vector center_;
  double floor_ = 0, least_floor_ = 0, norm_miss_ = dual_->has_norms() ? 1 : 0;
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
