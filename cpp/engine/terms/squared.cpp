#include "engine/terms/squared.hpp"

#include <algorithm>

namespace seawall {
namespace {

class Squared : public Term {
 public:
  explicit Squared(TermPtr term) { children_.push_back(std::move(term)); }

  double value(const Vector& x) override {
    const double root = children_[0]->value(x);
    return root * root;
  }

  // For any u that is not negative, the square of t is at least u t - u^2 / 4.
  Support lower(Program& program, Row& row, double weight) override {
    Term& inner = *children_[0];
    Row own = program.row(2 * row.price * weight * inner.value(program.x));
    Support support = inner.lower(program, own, 1);
    const Index level = program.add_variable(inner.unit(), inner.value(program.x));
    own.add(level, -1);
    program.require(own);
    Epigraph square;
    square.shape = Shape::kSquaredNorm;
    square.b.setZero(1);
    square.columns.setConstant(1, level);
    square.A.setOnes(1, 1);
    const Index number = program.add_epigraph(std::move(square), unit(), row, weight);
    return [number, support](const Vector& x, const Step& step, double share, Minorant& total) {
      const Vector u = step.subgradient(number);
      if (u.size() == 0 || !(u[0] > 0)) return;
      support(x, step, share * u[0], total);
      total.value -= share * u[0] * u[0] / 4;
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    const double root = children_[0]->value(x);
    children_[0]->add_tangent(x, 2 * weight * root, total);
    total.value -= weight * root * root;
  }

  Vector contributions(const Vector& x) override {
    return summing_to_value(children_[0]->contributions(x), x);
  }

  void survey(Place, Structure& structure) const override {
    structure.cones = true;
    children_[0]->survey(Place::kRow, structure);
  }

  bool separate(Separation& parts, Index piece, double weight) override {
    return children_[0]->separate_square(parts, piece, weight, kNoRoot);
  }

  std::optional<Cap> restate(double level) const override {
    return is_zero(level) ? std::optional<Cap>({children_[0], 0}) : std::nullopt;
  }

 private:
  Size size_in(const Vector&) override {
    return {0, children_[0]->scale() * children_[0]->scale()};
  }
};

}  // namespace

TermPtr make_squared(TermPtr term) { return std::make_shared<Squared>(std::move(term)); }

}  // namespace seawall
