#include "engine/terms/shortfall.hpp"

#include <algorithm>
#include <cmath>

#include "engine/terms/forms.hpp"
#include "engine/terms/tail.hpp"
#include "engine/tolerances.hpp"

namespace seawall {
namespace {

// An interior point takes a table of up to this many rows whole.
constexpr Index kWholeForCones = 600;
// Guessing which scenarios fall short is Newton's method. It could cycle, so hinges take over.
constexpr int kMostGuesses = 20;

// The scenarios that are guessed to fall short make up one quadratic. The hinged ones are exact.
class SquaredShortfall : public Term {
 public:
  SquaredShortfall(std::shared_ptr<Scenarios> scenarios, const Vector& chances, double threshold,
                   Vector origin)
      : scenarios_(std::move(scenarios)),
        chances_((chances.array() > kNegligibleCap).select(chances, 0)),
        origin_(std::move(origin)),
        threshold_(threshold) {}

  const Vector* breakpoint() const override { return &origin_; }
  const Vector* origin() const override { return &origin_; }
  Scenarios* scenarios() const override { return scenarios_.get(); }

  double value(const Vector& x) override { return chances_.dot(misses(x).cwiseMax(0).cwiseAbs2()); }

  // Each guess costs a whole solve, which repays only if that is a QP or the table is long.
  void begin(const Vector& x, const Structure& structure) override {
    const Index count = chances_.size();
    const bool is_guessed = count > (structure.suits_simplex() ? 2 * x.size() : kWholeForCones);
    states_.assign(count, kHinged);
    guesses_ = 0;
    const Vector& own = misses(x);
    for (Index i = 0; i < count; ++i) {
      states_[i] = chances_[i] == 0 ? kImpossible : !is_guessed ? kHinged : guess_for(own[i]);
    }
  }

  bool refine(const Vector& x, const Step*, bool) override {
    const Vector& own = misses(x);
    const auto wrong = positions_where(own.size(), [&](Index i) {
      return states_[i] <= kShort && states_[i] != guess_for(own[i]);
    });
    double error = 0;
    for (const Index i : wrong) error += chances_[i] * own[i] * own[i];
    if (error <= kExactRelaxation * kExactRelaxation * scale()) return false;
    ++guesses_;
    for (const Index i : wrong) states_[i] = guesses_ > kMostGuesses ? kHinged : guess_for(own[i]);
    return true;
  }

  bool stop_guessing() override {
    bool guessed = false;
    for (State& state : states_) {
      if (state <= kShort) state = kHinged, guessed = true;
    }
    return guessed;
  }

  Support lower(Program& program, Row& row, double weight) override {
    const std::vector<Index> short_rows = rows_in(kShort), hinged = rows_in(kHinged);
    const Index k = program.free.size();
    std::shared_ptr<GramRoot> root;
    Index cone = -1, hinges = -1;
    if (!short_rows.empty()) {
      RowMatrix rows = miss_rows(program, short_rows);
      if (program.is_objective(row) || program.tangents) {
        lower_to_quadratic(program, row, weight, Curvature::of_root(std::move(rows)));
      } else {
        Epigraph square;
        if (rows.rows() > k) {
          root = std::make_shared<GramRoot>(Curvature::of_root(std::move(rows)).dense);
          square = root->epigraph(program);
        } else {
          square = {{}, 0, rows.col(k), {}, program.columns(), rows.leftCols(k), {}, {}};
        }
        square.shape = Shape::kSquaredNorm;
        if (square.rows() > 0) cone = program.add_epigraph(std::move(square), unit(), row, weight);
      }
    }
    if (!hinged.empty()) {
      const RowMatrix rows = miss_rows(program, hinged);
      hinges = program.add_epigraph(
          {Shape::kHingeSquares, 0, rows.col(k), {}, program.columns(), rows.leftCols(k), {}, {}},
          unit(), row, weight);
    }
    return [=, settled = Vector(program.fixed - origin_)](const Vector& x, const Step& step,
                                                          double share, Minorant& total) {
      Vector touch = misses(x);
      const auto touch_at = [&](const std::vector<Index>& rows, const Vector& u) {
        for (Index i = 0; i < u.size(); ++i)
          touch[rows[i]] = u[i] / (2 * std::sqrt(chances_[rows[i]]));
      };
      if (const Vector u = step.subgradient(cone); !root) {
        touch_at(short_rows, u);
      } else if (u.size() > 0) {
        const Vector local = root->correction(u / 2, x, step.free, 1);
        Vector move = local[k] * settled, change;
        for (Index j = 0; j < k; ++j) move[step.free[j]] += local[j];
        scenarios_->losses(move, scenarios_->all(), change);
        touch.array() += change.array() + local[k] * threshold_;
      }
      touch_at(hinged, step.subgradient(hinges));
      add_tangents(x, touch.cwiseMax(0), share, total);
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    add_tangents(x, misses(x).cwiseMax(0), weight, total);
  }

  void survey(Place place, Structure& structure) const override {
    structure.curves |= place != Place::kObjective;
    structure.cones |= chances_.size() <= 2 * origin_.size();
  }

  std::optional<Cap> restate(double level) const override {
    if (!is_zero(level)) return std::nullopt;
    return Cap{make_shortfall(scenarios_, chances_, threshold_, origin_, 1), 0};
  }

 private:
  enum State : char { kClear, kShort, kHinged, kImpossible };

  static State guess_for(double miss) { return miss > 0 ? kShort : kClear; }

  const Vector& misses(const Vector& x) {
    if (!is_known(known_, x)) {
      known_.resize(0);
      scenarios_->losses(x - origin_, scenarios_->all(), misses_);
      misses_.array() += threshold_;
      known_ = x;
    }
    return misses_;
  }

  Size size_in(const Vector& units) override {
    const double miss = 0.3 * scenarios_->typical_entry(units), least = std::max(threshold_, 0.0);
    return {2 * miss * least, miss * miss, least * least};
  }

  std::vector<Index> rows_in(State state) const {
    return positions_where(chances_.size(), [&](Index i) { return states_[i] == state; });
  }

  Vector chances_of(const std::vector<Index>& rows) const {
    return gathered(chances_, Indices::Map(rows.data(), Index(rows.size())));
  }

  // The objective gets the guess's curvature. Any other row gets its tangent at x, and then that
  // curvature is about x.
  static void lower_to_quadratic(Program& program, Row& row, double weight, const Curvature& gram) {
    const Index k = program.free.size();
    const double bend = 2 * weight * row.price;
    Curvature own;
    if (gram.dense.size() > 0) own.dense = gram.dense.topLeftCorner(k, k);
    if (gram.factors.size() > 0) own.factors = gram.factors.leftCols(k);
    if (bend > 0) program.curvature.add(own, bend);
    Vector local = Vector::Unit(k + 1, k), at_zero = Vector::Zero(k + 1), pull = at_zero;
    gram.add_product(local, at_zero);
    for (Index j = 0; j < k; ++j) program.objective.slope[program.free[j]] += bend * at_zero[j];
    if (program.is_objective(row)) return;
    local.head(k) = gathered(program.x, program.free);
    gram.add_product(local, pull);
    row.constant += weight * (2 * pull[k] - pull.dot(local));
    for (Index j = 0; j < k; ++j) {
      row.slope[program.free[j]] += 2 * weight * pull[j];
      program.objective.slope[program.free[j]] -= bend * pull[j];
    }
  }

  // The matrix that maps the free weights, and then 1, to each miss times the root of its chance.
  RowMatrix miss_rows(const Program& program, const std::vector<Index>& rows) const {
    RowMatrix matrix(rows.size(), program.free.size() + 1);
    scenarios_->gather(listed(rows), program.free, -1, matrix);
    const Vector settled = program.fixed - origin_;
    Vector losses = Vector::Zero(matrix.rows());
    if (!settled.isZero(0)) scenarios_->losses(settled, listed(rows), losses);
    matrix.rightCols(1) = losses.array() + threshold_;
    scale_rows_and_columns(matrix, chances_of(rows).cwiseSqrt(), Vector::Ones(matrix.cols()));
    return matrix;
  }

  // Each scenario's tangent is taken at a shortfall of `touch`.
  void add_tangents(const Vector& x, const Vector& touch, double weight, Minorant& total) {
    const Vector pulls = 2 * chances_.cwiseProduct(touch);
    total.add(weight, pulls.dot(misses(x) - touch / 2), -scenarios_->sparse_sum(pulls));
  }

  std::shared_ptr<Scenarios> scenarios_;
  Vector chances_, origin_, known_, misses_;
  double threshold_;
  std::vector<State> states_;
  int guesses_ = 0;
};

}  // namespace

TermPtr make_shortfall(std::shared_ptr<Scenarios> scenarios, Vector chances, double threshold,
                       Vector origin, int order) {
  if (order == 1) {
    return std::make_shared<Tail>(std::move(scenarios), chances, -threshold, std::move(origin));
  }
  return std::make_shared<SquaredShortfall>(std::move(scenarios), chances, threshold, origin);
}

}  // namespace seawall
