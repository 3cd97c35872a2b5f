#include "engine/terms/term.hpp"

#include <algorithm>

namespace seawall {

void Term::measure(const Vector& units) {
  for (const TermPtr& child : children_) child->measure(units);
  size_ = size_in(units);
}

Support Term::tangent_support() {
  return [this](const Vector& x, const Step&, double weight, Minorant& total) {
    add_tangent(x, weight, total);
  };
}

Vector Term::contributions(const Vector& x) {
  Minorant tangent(x.size());
  add_tangent(x, 1, tangent);
  const Vector* own = origin();
  const Vector offset = own ? Vector(own->array().isNaN().select(x, x - *own)) : x;
  return summing_to_value(tangent.slope.cwiseProduct(offset), x);
}

Vector Term::summing_to_value(Vector parts, const Vector& x) {
  // Where the slope explains nothing, as at the foot of a constant, the holdings share the value.
  if (!(std::abs(parts.sum()) > 1e-12 * parts.lpNorm<1>())) parts = x.cwiseAbs();
  const double total = parts.sum();
  return parts * (total == 0 ? 0 : value(x) / total);
}

Structure survey(const Problem& problem) {
  Structure structure;
  problem.objective->survey(Place::kObjective, structure);
  for (const Cap& cap : problem.caps) cap.term->survey(Place::kRow, structure);
  return structure;
}

Vector as_distribution(const VectorIn& multipliers, const Vector& caps) {
  const Index step = caps.size() == 1 ? 0 : 1;
  const double given = multipliers.sum(), factor = given > 0 && given < kInfinity ? 1 / given : 0;
  Vector weights(multipliers.size());
  double total = 0, spare = 0;
  for (Index i = 0; i < weights.size(); ++i) {
    const double cap = caps[i * step], share = factor > 0 ? factor * multipliers[i] : 0;
    total += weights[i] = std::min(std::max(share, 0.0), cap);
    spare += cap - weights[i];
  }
  // A sum that is one but for rounding is left as sparse as it is.
  if (total > 1 - 1e-14 || !(spare > 0)) return weights / total;
  const double share = (1 - total) / spare;
  for (Index i = 0; i < weights.size(); ++i) weights[i] += share * (caps[i * step] - weights[i]);
  return weights;
}

}  // namespace seawall
