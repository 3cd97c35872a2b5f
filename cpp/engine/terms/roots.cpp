#include "engine/terms/roots.hpp"

#include <algorithm>
#include <cmath>

namespace seawall {
namespace {

// Shares of a root's scale: a guess that is right but for rounding, and the least guess.
constexpr double kRightGuess = 1e-11, kLeastGuess = 1e-6;
constexpr int kMostGuessesAtRoot = 100;

class Hypotenuse : public Term {
 public:
  Hypotenuse(const Parts& parts, double constant) : rest_(std::sqrt(constant)) {
    for (const auto& [weight, term] : parts) {
      if (weight > 0) children_.push_back(make_sum({{std::sqrt(weight), term}}, 0));
    }
  }

  double value(const Vector& x) override { return sides(x).norm(); }
  double least() const override { return rest_; }

  Support lower(Program& program, Row& row, double weight) override {
    const Index count = Index(children_.size());
    const Vector now = sides(program.x);
    Epigraph cone;
    cone.shape = Shape::kNorm;
    cone.A = RowMatrix::Identity(count + 1, count);
    cone.b = rest_ * Vector::Unit(count + 1, count);
    cone.columns.resize(count);
    std::vector<Support> supports;
    for (Index k = 0; k < count; ++k) {
      Row own = program.row(row.price * weight);
      supports.push_back(children_[k]->lower(program, own, 1));
      own.add(cone.columns[k] = program.add_variable(unit(), now[k]), -1);
      program.require(own);
    }
    const Index number = program.add_epigraph(std::move(cone), unit(), row, weight);
    return [=](const Vector& x, const Step& step, double share, Minorant& total) {
      const Vector u = step.subgradient(number).cwiseMax(0);
      if (u.size() == 0) return;
      share /= std::max(u.norm(), 1.0);
      total.value += share * u[count] * rest_;
      for (Index k = 0; k < count; ++k) {
        if (u[k] > 0) supports[k](x, step, share * u[k], total);
      }
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    const Vector u = sides(x).normalized();
    total.value += weight * u[u.size() - 1] * rest_;
    for (Index k = 0; k + 1 < u.size(); ++k) children_[k]->add_tangent(x, weight * u[k], total);
  }

  Vector contributions(const Vector& x) override {
    Vector parts = Vector::Zero(x.size());
    for (const TermPtr& side : children_) parts += side->value(x) * side->contributions(x);
    return summing_to_value(std::move(parts), x);
  }

  void survey(Place, Structure& structure) const override {
    structure.cones = true;
    for (const TermPtr& side : children_) side->survey(Place::kRow, structure);
  }

  bool separate(Separation& parts, Index piece, double weight) override {
    const Index root = parts.add_root({this, piece, weight, rest_ * rest_});
    return std::all_of(children_.begin(), children_.end(), [&](const TermPtr& side) {
      return side->separate_square(parts, piece, 1, root);
    });
  }

 private:
  Size size_in(const Vector&) override {
    double square = 0;
    for (const TermPtr& side : children_) square += side->scale() * side->scale();
    return {std::sqrt(square), 0, rest_};
  }

  Vector sides(const Vector& x) {
    Vector all = Vector::Constant(children_.size() + 1, rest_);
    for (Index k = 0; k + 1 < all.size(); ++k) all[k] = std::max(children_[k]->value(x), 0.0);
    return all;
  }

  double rest_;
};

// The root is the least over s of square / 2s + s / 2. A program states that for one guess at s.
class HomogeneousRoot : public Term {
 public:
  // Under a cap, the level is the only s that matters.
  HomogeneousRoot(TermPtr square, Vector origin, double level = 0)
      : origin_(std::move(origin)), guess_(level), is_pinned_(level > 0) {
    children_.push_back(std::move(square));
  }

  double value(const Vector& x) override {
    return std::sqrt(std::max(children_[0]->value(x), 0.0));
  }
  double least() const override { return 0; }

  Support lower(Program& program, Row& row, double weight) override {
    row.constant += weight * guess_ / 2;
    const Support square = children_[0]->lower(program, row, weight / (2 * guess_));
    return [this, square](const Vector& x, const Step& step, double share, Minorant& total) {
      Minorant own(x.size());
      square(x, step, 1, own);
      add_root_of(own, x, share, total);
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    Minorant own(x.size());
    children_[0]->add_tangent(x, 1, own);
    add_root_of(own, x, weight, total);
  }

  void begin(const Vector& x, const Structure&) override {
    if (!is_pinned_) guess_ = std::max(value(x), 0.1 * unit());
    guesses_ = 0;
  }

  // The secant method, on the difference between the guess and the root that it leads to.
  bool refine(const Vector& x, const Step* step, bool thorough) override {
    if (is_pinned_ || !thorough || !step) return false;
    const double least = kLeastGuess * unit(), root = std::max(value(x), least);
    const double miss = root - guess_;
    if (std::abs(miss) <= kRightGuess * unit() || guesses_ == kMostGuessesAtRoot) return false;
    const double stretch = guesses_++ == 0 ? 1 : (guess_ - last_guess_) / (last_miss_ - miss);
    last_guess_ = guess_, last_miss_ = miss;
    guess_ += miss * (stretch > 1 ? stretch : stretch < 0 ? 10 : 1);
    guess_ = std::clamp(guess_, std::max(0.1 * root, least), 10 * root);
    return true;
  }

  std::optional<Cap> restate(double level) const override {
    if (is_zero(level)) return children_[0]->restate(0);
    if (level < 0) return std::nullopt;
    return Cap{std::make_shared<HomogeneousRoot>(children_[0], origin_, level), level};
  }

  Vector contributions(const Vector& x) override {
    return summing_to_value(children_[0]->contributions(x), x);
  }

  void survey(Place place, Structure& structure) const override {
    children_[0]->survey(place, structure);
  }

 private:
  Size size_in(const Vector&) override { return {std::sqrt(children_[0]->scale())}; }

  // If a . d - b is below the square at every multiple of d, then a . d / 2 sqrt(b) is below the
  // root.
  void add_root_of(const Minorant& own, const Vector& x, double weight, Minorant& total) const {
    const double rise = own.slope.dot(x - origin_), depth = rise - own.value;
    if (depth > 0) total.add(weight / (2 * std::sqrt(depth)), rise, own.slope);
  }

  Vector origin_;
  double guess_, last_guess_ = 0, last_miss_ = 0;
  int guesses_ = 0;
  bool is_pinned_;
};

}  // namespace

TermPtr make_hypotenuse(const Parts& parts, double constant) {
  return std::make_shared<Hypotenuse>(parts, constant);
}

TermPtr make_homogeneous_root(TermPtr square, Vector origin) {
  return std::make_shared<HomogeneousRoot>(std::move(square), std::move(origin));
}

}  // namespace seawall
