#include "engine/terms/separable.hpp"

#include <algorithm>

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

class Absolute : public Term {
 public:
  Absolute(Vector rates, Vector center)
      : rates_(std::move(rates)),
        center_(std::move(center)),
        corners_((rates_.array() > 0).select(center_, std::nan(""))) {}

  double value(const Vector& x) override { return rates_.dot((x - center_).cwiseAbs()); }

  // Where the bounds keep a weight on one side of its corner, the term is linear in it. Elsewhere
  // |d| = 2 max(d, 0) - d.
  Support lower(Program& program, Row& row, double weight) override {
    Vector slope = slopes_at(program.x);
    std::vector<Index> columns;
    for (Index k = 0; k < program.free.size(); ++k) {
      const Index j = program.free[k];
      slope[j] = program.region.lower[j] >= center_[j] ? rates_[j] : -rates_[j];
      if (slope[j] < 0 && program.region.upper[j] > center_[j]) columns.push_back(k);
    }
    row.add(weight, slope, -slope.dot(center_));
    if (columns.empty()) return tangent_support();
    Epigraph hinges;
    hinges.own = Indices::Map(columns.data(), Index(columns.size()));
    Indices hinged(hinges.own.size());
    for (Index k = 0; k < hinged.size(); ++k) hinged[k] = program.free[columns[k]];
    hinges.diagonal.setOnes(hinged.size());
    hinges.b = -gathered(center_, hinged);
    hinges.weights = 2 * gathered(rates_, hinged);
    const Index number = program.add_epigraph(std::move(hinges), unit(), row, weight);
    return
        [this, number, hinged](const Vector& x, const Step& step, double share, Minorant& total) {
          Vector slopes = slopes_at(x);
          const Vector chosen = step.subgradient(number);
          for (Index k = 0; k < chosen.size(); ++k) {
            const Index j = hinged[k];
            if (x[j] != center_[j])
              slopes[j] = std::clamp(chosen[k] - rates_[j], -rates_[j], rates_[j]);
          }
          add_minorant(x, slopes, share, total);
        };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    add_minorant(x, slopes_at(x), weight, total);
  }

  void survey(Place, Structure&) const override {}

  const Vector* breakpoint() const override { return &corners_; }

  bool separate(Separation& parts, Index piece, double weight) override {
    parts.leaves.push_back({Leaf::Kind::kAbsolute, this, piece, weight, &rates_, &center_});
    return true;
  }

  bool separate_square(Separation& parts, Index piece, double weight, Index root) override {
    if (!(scale() > 0)) return true;
    Leaf square{Leaf::Kind::kSquaredPiece, this, piece, weight, nullptr, nullptr};
    square.inner = parts.pieces(), square.root = root;
    parts.constants.push_back(0);
    parts.leaves.push_back(square);
    return separate(parts, square.inner, 1);
  }

  void confine(double level, Vector& floor, Vector& ceiling) const override {
    for (Index j = 0; j < rates_.size(); ++j) {
      if (rates_[j] == 0) continue;
      floor[j] = std::max(floor[j], center_[j] - level / rates_[j]);
      ceiling[j] = std::min(ceiling[j], center_[j] + level / rates_[j]);
    }
  }

 private:
  Size size_in(const Vector& units) override { return {typical_size(rates_.cwiseProduct(units))}; }

  Vector slopes_at(const Vector& x) const { return (x - center_).cwiseSign().cwiseProduct(rates_); }

  // A weight on its corner pays its rate to move either way.
  void add_minorant(const Vector& x, const Vector& slopes, double weight, Minorant& total) const {
    total.add(weight, slopes.dot(x - center_), slopes);
    for (Index j = 0; j < x.size(); ++j)
      total.play[j] += x[j] == center_[j] ? weight * rates_[j] : 0;
  }

  Vector rates_, center_, corners_;
};

}  // namespace

TermPtr make_absolute(Vector rates, Vector center) {
  return std::make_shared<Absolute>(std::move(rates), std::move(center));
}

}  // namespace seawall
