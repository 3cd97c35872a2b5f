#include "engine/terms/budgeted_sum.hpp"

#include <algorithm>

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// The moves are kept as shares of their room, and the tiers as the load of a whole room.
class BudgetedSum : public Term {
 public:
  BudgetedSum(Vector rising, Vector falling, const Vector& room, RowMatrix tiers, Vector budgets,
              Vector origin)
      : rising_(rising.cwiseProduct(room)),
        falling_(falling.cwiseProduct(room)),
        origin_(std::move(origin)),
        budgets_(std::move(budgets)),
        loads_(std::move(tiers)) {
    scale_rows_and_columns(loads_, Vector::Ones(budgets_.size()), room);
    for (Index h = 0; h < budgets_.size(); ++h) {
      const double heaviest = std::max(loads_.row(h).maxCoeff(), 1e-300);
      loads_.row(h) /= heaviest;
      budgets_[h] /= heaviest;
    }
  }

  double value(const Vector& x) override { return slopes(x).dot(x - origin_); }

  // There is a hinge for each side that a weight is on or may reach.
  Support lower(Program& program, Row& row, double weight) override {
    std::vector<Index> columns(program.x.size(), -1);
    for (Index k = 0; k < program.free.size(); ++k) columns[program.free[k]] = k;
    std::vector<Move> moves;
    for (Index j = 0; j < program.x.size(); ++j) {
      const double most = columns[j] < 0 ? program.x[j] : program.region.upper[j];
      const double least = columns[j] < 0 ? program.x[j] : program.region.lower[j];
      if (most > origin_[j] && rising_[j] > 0) moves.push_back({j, rising_[j]});
      if (least < origin_[j] && falling_[j] > 0) moves.push_back({j, -falling_[j]});
    }
    if (moves.empty()) return tangent_support();
    Epigraph hinges = price_hinges(moves, program.fixed);
    hinges.own.resize(hinges.rows());
    hinges.diagonal.resize(hinges.rows());
    for (Index i = 0; i < hinges.rows(); ++i) {
      hinges.own[i] = std::max<Index>(columns[moves[i].asset], 0);
      hinges.diagonal[i] = columns[moves[i].asset] < 0 ? 0 : moves[i].rate;
    }
    for (Index h = 0; h < budgets_.size(); ++h) {
      hinges.columns[h] = program.add_variable(unit() / std::max(budgets_[h], 1.0), 0, true);
      row.add(hinges.columns[h], weight * budgets_[h]);
    }
    const Index number = program.add_epigraph(std::move(hinges), unit(), row, weight);
    return [this, number, moves](const Vector& x, const Step& step, double share, Minorant& total) {
      const Vector shares = step.subgradient(number);
      const Vector slope = shares.size() ? affordable_slopes(moves, shares) : slopes(x);
      total.add(share, slope.dot(x - origin_), slope);
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    total.add(weight, value(x), slopes(x));
  }

  void survey(Place, Structure&) const override {}
  const Vector* breakpoint() const override { return &origin_; }

 private:
  struct Move {
    Index asset;
    double rate;
  };

  Size size_in(const Vector& units) override {
    return {typical_size(rising_.cwiseMax(falling_).cwiseProduct(units))};
  }

  // In the prices alone, with the weights at x.
  Epigraph price_hinges(const std::vector<Move>& moves, const Vector& x) const {
    const Index size = Index(moves.size()), tiers = budgets_.size();
    Epigraph hinges;
    hinges.columns = Indices::LinSpaced(tiers, 0, tiers - 1);
    hinges.A.resize(size, tiers);
    hinges.b.resize(size);
    hinges.weights.setOnes(size);
    for (Index i = 0; i < size; ++i) {
      const auto [j, rate] = moves[i];
      hinges.b[i] = rate * (x[j] - origin_[j]);
      for (Index h = 0; h < tiers; ++h) hinges.A(i, h) = -loads_(h, j);
    }
    return hinges;
  }

  // The shares are cut back to what the rooms and the budgets allow.
  Vector affordable_slopes(const std::vector<Move>& moves, const Vector& shares) const {
    Vector used = Vector::Zero(origin_.size()), slope = used;
    for (Index i = 0; i < shares.size(); ++i) {
      slope[moves[i].asset] += std::clamp(shares[i], 0.0, 1.0) * moves[i].rate;
    }
    // A weight at its origin may have moves both ways, of which only the net uses a budget.
    for (Index j = 0; j < slope.size(); ++j) {
      if (slope[j] != 0) used[j] = slope[j] / (slope[j] > 0 ? rising_[j] : -falling_[j]);
    }
    const Vector spent = product(loads_, used);
    for (Index h = 0; h < spent.size(); ++h) {
      for (Index j = 0; spent[h] > budgets_[h] && j < slope.size(); ++j) {
        if (loads_(h, j) > 0) slope[j] *= budgets_[h] / spent[h];
      }
    }
    return slope;
  }

  const Vector& slopes(const Vector& x) {
    if (is_known(known_, x)) return slopes_;
    std::vector<Move> moves;
    for (Index j = 0; j < x.size(); ++j) {
      const double rate = x[j] > origin_[j] ? rising_[j] : x[j] < origin_[j] ? -falling_[j] : 0;
      if (rate != 0) moves.push_back({j, rate});
    }
    slopes_ = affordable_slopes(
        moves, moves.empty() ? Vector() : hinge_multipliers(price_hinges(moves, x), budgets_, 0));
    known_ = x;
    return slopes_;
  }

  Vector rising_, falling_, origin_, budgets_, known_, slopes_;
  RowMatrix loads_;
};

}  // namespace

TermPtr make_budgeted_sum(Vector rising, Vector falling, Vector room, RowMatrix tiers,
                          Vector budgets, Vector origin) {
  return std::make_shared<BudgetedSum>(std::move(rising), std::move(falling), room,
                                       std::move(tiers), std::move(budgets), std::move(origin));
}

}  // namespace seawall
