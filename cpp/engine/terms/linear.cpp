#include "engine/terms/linear.hpp"

#include <algorithm>

#include "engine/terms/summands.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// A piece within this share of the scale of the largest is taken to bind.
constexpr double kBinding = 1e-6;

struct Affine : Term {
  Affine(Vector own_slope, double own_constant)
      : slope(std::move(own_slope)), constant(own_constant) {}

  double value(const Vector& x) override { return slope.dot(x) + constant; }
  Support lower(Program&, Row& row, double weight) override {
    row.add(weight, slope, constant);
    return tangent_support();
  }
  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    total.add(weight, value(x), slope);
  }
  void survey(Place, Structure&) const override {}
  bool separate(Separation& parts, Index piece, double weight) override {
    parts.leaves.push_back({Leaf::Kind::kAffine, this, piece, weight, &slope, nullptr, constant});
    return true;
  }
  Size size_in(const Vector& units) override { return {typical_size(slope.cwiseProduct(units))}; }

  Vector slope;
  double constant;
};

struct Sum : Term {
  Sum(const Parts& parts, double own_constant) : constant(own_constant) {
    for (const auto& [weight, term] : parts) {
      if (!(weight > 0)) continue;
      weights.push_back(weight);
      children_.push_back(term);
    }
  }

  double value(const Vector& x) override {
    double total = constant;
    for (size_t k = 0; k < weights.size(); ++k) total += weights[k] * children_[k]->value(x);
    return total;
  }

  double least() const override {
    double total = constant;
    for (size_t k = 0; k < weights.size(); ++k) total += weights[k] * children_[k]->least();
    return total;
  }

  Support lower(Program& program, Row& row, double weight) override {
    row.constant += weight * constant;
    std::vector<Support> supports;
    supports.reserve(weights.size());
    for (size_t k = 0; k < weights.size(); ++k) {
      supports.push_back(children_[k]->lower(program, row, weight * weights[k]));
    }
    return [this, parts = std::move(supports)](const Vector& x, const Step& step, double share,
                                               Minorant& total) {
      total.value += share * constant;
      for (size_t k = 0; k < parts.size(); ++k) parts[k](x, step, share * weights[k], total);
    };
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    total.value += weight * constant;
    for (size_t k = 0; k < weights.size(); ++k) {
      children_[k]->add_tangent(x, weight * weights[k], total);
    }
  }

  void survey(Place place, Structure& structure) const override {
    for (const TermPtr& child : children_) child->survey(place, structure);
  }

  bool separate(Separation& parts, Index piece, double weight) override {
    parts.constants[piece] += weight * constant;
    for (size_t k = 0; k < weights.size(); ++k) {
      if (!children_[k]->separate(parts, piece, weight * weights[k])) return false;
    }
    return true;
  }

  bool separate_square(Separation& parts, Index piece, double weight, Index root) override {
    return weights.size() == 1 && constant == 0 &&
           children_[0]->separate_square(parts, piece, weight * weights[0] * weights[0], root);
  }

  Vector contributions(const Vector& x) override {
    Vector parts = Vector::Zero(x.size());
    for (size_t k = 0; k < weights.size(); ++k)
      parts += weights[k] * children_[k]->contributions(x);
    return summing_to_value(std::move(parts), x);
  }

  // Squares sum to zero only where each is zero.
  std::optional<Cap> restate(double level) const override {
    level -= constant;
    if (weights.size() == 1) return children_[0]->restate(level / weights[0]);
    if (weights.empty() || !is_zero(level)) return std::nullopt;
    Parts roots;
    for (size_t k = 0; k < weights.size(); ++k) {
      const std::optional<Cap> root = children_[k]->restate(0);
      if (!root || root->level != 0) return std::nullopt;
      roots.emplace_back(std::sqrt(weights[k]), root->term);
    }
    return Cap{make_sum(roots, 0), 0};
  }

  Size size_in(const Vector&) override {
    Size total;
    for (size_t k = 0; k < weights.size(); ++k) {
      const Size& own = children_[k]->size();
      total.linear += weights[k] * own.linear;
      total.square += weights[k] * own.square;
      total.constant += weights[k] * own.constant;
    }
    return total;
  }

  std::vector<double> weights;
  double constant;
};

}  // namespace

TermPtr make_affine(Vector slope, double constant) {
  return std::make_shared<Affine>(std::move(slope), constant);
}

TermPtr make_sum(const Parts& parts, double constant) {
  return std::make_shared<Sum>(parts, constant);
}

void add_summands(Term& term, double weight, Summands& summands) {
  const auto* sum = dynamic_cast<Sum*>(&term);
  if (!sum) return summands.parts.push_back({weight, &term});
  summands.constant += weight * sum->constant;
  for (size_t k = 0; k < sum->weights.size(); ++k) {
    add_summands(*sum->children()[k], weight * sum->weights[k], summands);
  }
}

Max::Max(std::vector<TermPtr> pieces, Index size) {
  children_ = std::move(pieces);
  const Index count = Index(children_.size());
  slopes_.setZero(count, size);
  constants_.setZero(count);
  prices_.setConstant(count, 1 / double(count));
  for (Index k = 0; k < count; ++k) absorb(k, 1, *children_[k]);
}

void Max::absorb(Index piece, double weight, Term& term) {
  if (const auto* affine = dynamic_cast<Affine*>(&term)) {
    slopes_.row(piece) += weight * affine->slope.transpose();
    constants_[piece] += weight * affine->constant;
  } else if (const auto* sum = dynamic_cast<Sum*>(&term)) {
    constants_[piece] += weight * sum->constant;
    for (size_t k = 0; k < sum->weights.size(); ++k) {
      absorb(piece, weight * sum->weights[k], *sum->children()[k]);
    }
  } else {
    others_.push_back({piece, weight, &term});
  }
}

Vector Max::values(const Vector& x) {
  Vector values = product(slopes_, x) + constants_;
  for (const auto& [piece, weight, term] : others_) values[piece] += weight * term->value(x);
  return values;
}

double Max::least() const {
  double highest = -kInfinity;
  for (const TermPtr& piece : children_) highest = std::max(highest, piece->least());
  return highest;
}

Support Max::lower(Program& program, Row& row, double weight) {
  if (children_.size() == 1) return children_[0]->lower(program, row, weight);
  RowMatrix slopes = slopes_;
  Vector constants = constants_;
  const Vector prices = row.price * weight * prices_;
  std::vector<Row> rows;
  std::vector<Support> supports;
  for (const auto& [piece, share, term] : others_) {
    Row& own = rows.emplace_back(program.row(prices[piece]));
    supports.push_back(term->lower(program, own, share));
    slopes.row(piece) += own.slope.transpose();
    constants[piece] += own.constant;
  }
  const Index first = program.require_below_level(slopes, constants, prices, unit(), row, weight);
  for (size_t k = 0; k < rows.size(); ++k) {
    for (const auto& [variable, coefficient] : rows[k].auxiliary) {
      program.add_to_row(first + others_[k].piece, variable, coefficient);
    }
  }
  return [this, first, parts = std::move(supports)](const Vector& x, const Step& step, double share,
                                                    Minorant& total) {
    take_multipliers(step.multipliers.segment(first, prices_.size()));
    add_affine_parts(x, share, total);
    for (size_t k = 0; k < parts.size(); ++k) {
      const double own = share * others_[k].weight * prices_[others_[k].piece];
      if (own > 0) parts[k](x, step, own, total);
    }
  };
}

// Before there are multipliers, the average says more about the optimum than one piece does.
void Max::add_tangent(const Vector& x, double weight, Minorant& total) {
  add_affine_parts(x, weight, total);
  for (const auto& [piece, share, term] : others_) {
    if (prices_[piece] > 0) term->add_tangent(x, weight * share * prices_[piece], total);
  }
}

void Max::add_affine_parts(const Vector& x, double weight, Minorant& total) const {
  const Vector slope = transposed_product(slopes_, prices_);
  total.add(weight, slope.dot(x) + prices_.dot(constants_), slope);
}

void Max::survey(Place place, Structure& structure) const {
  if (children_.size() > 1) place = Place::kRow;
  for (const Other& other : others_) other.term->survey(place, structure);
}

std::optional<Cap> Max::restate(double level) const {
  if (!is_zero(level)) return std::nullopt;
  std::vector<TermPtr> roots;
  for (const TermPtr& piece : children_) {
    const std::optional<Cap> root = piece->restate(0);
    if (!root || root->level != 0) return std::nullopt;
    roots.push_back(root->term);
  }
  return Cap{std::make_shared<Max>(std::move(roots), slopes_.cols()), 0};
}

bool Max::separate(Separation& parts, Index piece, double weight) {
  const Index first = parts.pieces(), count = Index(children_.size());
  if (count == 1) return children_[0]->separate(parts, piece, weight);
  if (piece == 0 && count == 2 && others_.empty() && slopes_.row(1).isZero(0)) {
    parts.soft_rows.push_back({this, weight, constants_[1] - constants_[0], slopes_.data()});
    return true;
  }
  parts.choices.push_back({this, piece, first, count, weight});
  parts.constants.resize(first + count);
  for (Index k = 0; k < count; ++k) {
    if (!children_[k]->separate(parts, first + k, 1)) return false;
  }
  return true;
}

Vector Max::contributions(const Vector& x) {
  const Vector own = shares(x);
  Vector parts = Vector::Zero(x.size());
  for (Index k = 0; k < own.size(); ++k) {
    if (own[k] > 0) parts += own[k] * children_[k]->contributions(x);
  }
  return summing_to_value(std::move(parts), x);
}

Vector Max::shares(const Vector& x) {
  const Vector own = values(x);
  const Vector binding = (own.array() >= own.maxCoeff() - kBinding * scale()).cast<double>();
  const Vector shares = prices_.dot(binding) > 0.99 ? prices_.cwiseProduct(binding) : binding;
  return shares / shares.sum();
}

Size Max::size_in(const Vector&) {
  const auto is_smaller = [](const TermPtr& a, const TermPtr& b) {
    return a->scale() < b->scale();
  };
  return (*std::max_element(children_.begin(), children_.end(), is_smaller))->size();
}

}  // namespace seawall
