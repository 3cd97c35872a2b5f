// The curvature is infinite at the centre, which stalls Newton's method on the weights. So each
// asset's cost is relaxed to the highest of a few tangents, which gather around its trade.
#include "engine/terms/impact.hpp"

#include <algorithm>
#include <cmath>

#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr size_t kMostTangents = 13;
// Tangents that are nearer than this share of their size differ only by rounding.
constexpr double kSameTangent = 1e-8;

// A tangent is known by the signed root s of the trade at which it touches. At a rate of one it is
// 1.5 s d - |s|^3 / 2.
double signed_root(double trade) { return std::copysign(std::sqrt(std::abs(trade)), trade); }
double tangent_intercept(double s) { return -0.5 * std::abs(s) * s * s; }
double tangent_at(double s, double trade) { return 1.5 * s * trade + tangent_intercept(s); }

// Where two tangents meet, in a form that does not cancel.
double crossing(double a, double b) {
  if (a * b < 0) return (tangent_intercept(a) - tangent_intercept(b)) / (1.5 * (b - a));
  return std::copysign(a * a + a * b + b * b, a + b) / 3;
}

// Drops the tangent whose neighbours are closest together, for the square of its distance from the
// trade. Far ones thin out but do not vanish, so a later step cannot slip far, and none crowd
// within the `doubt` that is left. The outermost two stay, so that the program stays bounded.
void drop_tangent(std::vector<double>& roots, double root, double doubt) {
  size_t idlest = 1;
  double most = -1;
  for (size_t k = 1; k + 1 < roots.size(); ++k) {
    const double distance = std::abs(roots[k] - root) + doubt;
    const double idleness = distance * distance / (roots[k + 1] - roots[k - 1]);
    if (idleness > most) most = idleness, idlest = k;
  }
  roots.erase(roots.begin() + idlest);
}

class Impact : public Term {
 public:
  Impact(Vector rates, Vector center)
      : rates_(std::move(rates)),
        center_(std::move(center)),
        corners_((rates_.array() > 0).select(center_, std::nan(""))) {}

  double value(const Vector& x) override {
    const Eigen::ArrayXd sizes = (x - center_).array().abs();
    return (rates_.array() * sizes * sizes.sqrt()).sum();
  }

  void begin(const Vector& x, const Structure&) override {
    roots_.assign(x.size(), {});
    for (Index j = 0; j < x.size(); ++j) {
      if (rates_[j] == 0) continue;
      const double whole = std::sqrt(units_[j]);
      for (const double share : {-2.0, -0.3, -0.1, 0.0, 0.1, 0.3, 2.0}) {
        roots_[j].push_back(share * whole);
      }
      add_root(j, signed_root(x[j] - center_[j]));
    }
    priced_.setZero(x.size());
    refinements_ = 0;
  }

  // Each asset starts on its first tangent, and the hinges of layer k turn it onto the next.
  Support lower(Program& program, Row& row, double weight) override {
    if (roots_.empty()) begin(program.x, {});
    Vector first = (program.x - center_).unaryExpr(&signed_root);
    size_t layers = 0;
    for (const Index j : program.free) {
      if (roots_[j].empty()) continue;
      first[j] = roots_[j][0];
      layers = std::max(layers, roots_[j].size() - 1);
    }
    const Vector slope = 1.5 * rates_.cwiseProduct(first);
    row.add(weight, slope, rates_.dot(first.unaryExpr(&tangent_intercept)) - slope.dot(center_));
    std::vector<std::pair<Index, Indices>> hinged;
    for (size_t layer = 0; layer < layers; ++layer) {
      Epigraph hinges = hinges_of(program, layer);
      Indices assets = hinges.own.unaryExpr([&](Index k) { return program.free[k]; });
      hinged.emplace_back(program.add_epigraph(std::move(hinges), unit(), row, weight), assets);
    }
    return [this, first, hinged](const Vector& x, const Step& step, double share, Minorant& total) {
      priced_ = first;
      for (const auto& [number, assets] : hinged) {
        const Vector chosen = step.subgradient(number);
        if (chosen.size() == 0) return add_tangent(x, share, total);
        for (Index k = 0; k < assets.size(); ++k) {
          priced_[assets[k]] += chosen[k] / (1.5 * rates_[assets[k]]);
        }
      }
      add_tangents(priced_, x, share, total);
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    add_tangents((x - center_).unaryExpr(&signed_root), x, weight, total);
  }

  // The best trade lies between the one that was made and the one that its price calls for.
  // It waits for the exact check, which may show that the relaxation is good enough.
  bool refine(const Vector& x, const Step* step, bool thorough) override {
    if (!thorough) return false;
    // More tangents are kept as the rounds go, so that dropping them cannot cycle.
    const size_t most = kMostTangents + ++refinements_ / 2;
    const double allowed = kExactRelaxation * scale() / double(x.size());
    bool refined = false;
    for (Index j = 0; j < x.size(); ++j) {
      if (rates_[j] == 0) continue;
      const double trade = x[j] - center_[j], root = signed_root(trade);
      double relaxed = 0;
      for (const double s : roots_[j]) relaxed = std::max(relaxed, tangent_at(s, trade));
      if (rates_[j] * (tangent_at(root, trade) - relaxed) <= allowed) continue;
      const double other = step ? priced_[j] : root;
      for (const double share : {0.0, 0.5, 0.9, 1.1}) {
        refined |= add_root(j, root + share * (other - root));
      }
      while (roots_[j].size() > most) drop_tangent(roots_[j], root, std::abs(other - root) / 2);
    }
    return refined;
  }

  void survey(Place, Structure&) const override {}
  const Vector* breakpoint() const override { return &corners_; }

  bool separate(Separation& parts, Index piece, double weight) override {
    parts.leaves.push_back({Leaf::Kind::kImpact, this, piece, weight, &rates_, &center_});
    return true;
  }

 private:
  // A typical trade is about a hundredth of the portfolio.
  Size size_in(const Vector& units) override {
    units_ = units;
    return {0.1 * typical_size(rates_.array() * units.array() * units.array().sqrt())};
  }

  bool add_root(Index j, double root) {
    std::vector<double>& own = roots_[j];
    const auto is_same = [&](double s) { return std::abs(s - root) <= kSameTangent * std::abs(s); };
    if (!std::isfinite(root) || std::any_of(own.begin(), own.end(), is_same)) return false;
    own.insert(std::lower_bound(own.begin(), own.end(), root), root);
    return true;
  }

  Epigraph hinges_of(const Program& program, size_t layer) const {
    Index count = 0;
    for (const Index j : program.free) count += roots_[j].size() > layer + 1;
    Epigraph hinges;
    hinges.own.resize(count);
    hinges.diagonal.setOnes(count);
    hinges.b.resize(count);
    hinges.weights.resize(count);
    for (Index k = 0, i = 0; k < program.free.size(); ++k) {
      const Index j = program.free[k];
      if (roots_[j].size() <= layer + 1) continue;
      const double low = roots_[j][layer], high = roots_[j][layer + 1];
      hinges.own[i] = k;
      hinges.b[i] = -center_[j] - crossing(low, high);
      hinges.weights[i++] = 1.5 * rates_[j] * (high - low);
    }
    return hinges;
  }

  void add_tangents(const Vector& roots, const Vector& x, double weight, Minorant& total) const {
    const Vector slope = 1.5 * rates_.cwiseProduct(roots);
    total.add(weight, slope.dot(x - center_) + rates_.dot(roots.unaryExpr(&tangent_intercept)),
              slope);
  }

  Vector rates_, center_, corners_, units_;
  size_t refinements_ = 0;
  std::vector<std::vector<double>> roots_;  // of each asset's tangents, ascending
  Vector priced_;                           // the roots that the last multipliers stand for
};

}  // namespace

TermPtr make_impact(Vector rates, Vector center) {
  return std::make_shared<Impact>(std::move(rates), std::move(center));
}

}  // namespace seawall
