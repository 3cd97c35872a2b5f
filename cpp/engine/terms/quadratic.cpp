#include "engine/terms/quadratic.hpp"

#include <algorithm>
#include <cmath>

#include "engine/terms/summands.hpp"

namespace seawall {
namespace {

// A diversified portfolio keeps about this share of a typical asset's variance.
constexpr double kUndiversified = 0.2;
// Below this share of its scale a norm is too near its corner for Newton's method.
constexpr double kNearCorner = 1e-6;
// A norm's own Hessian is dense even for a factor model, which many weights cannot afford.
constexpr Index kMostNewtonWeights = 200;

class FormTerm : public Term {
 public:
  FormTerm(FormPtr form, Vector origin) : form_(std::move(form)), origin_(std::move(origin)) {}

  const Vector* breakpoint() const override { return &origin_; }
  const Form* form() const { return form_.get(); }

 protected:
  bool add_leaf(Separation& parts, Index piece, double weight, Index root) {
    Leaf leaf{Leaf::Kind::kSquare, this, piece, weight, nullptr, &origin_};
    leaf.root = root;
    if (!form_->fill(leaf)) return false;
    parts.leaves.push_back(leaf);
    return true;
  }

  // A round asks for the product and the square several times.
  double square_at(const Vector& x) {
    if (!is_known(known_, x)) {
      known_ = x - origin_;
      product_ = form_->times(known_);
      square_ = std::max(known_.dot(product_), 0.0);
      known_ = x;
    }
    return square_;
  }

  // Adds bend / 2 times the square to the objective.
  void add_square(Program& program, double bend) const {
    if (!(bend > 0)) return;
    form_->add_block(program.free, bend, program.curvature);
    const Vector settled = program.fixed - origin_;
    if (!settled.isZero(0)) program.objective.add(bend, form_->times(settled));
  }

  // Adds `weight` times the square's tangent at x to the row, and its curvature about x to the
  // objective at the row's price. The row's constant is left to the caller.
  void add_newton_model(Program& program, Row& row, double weight) {
    square_at(program.x);
    row.add(2 * weight, product_, -product_.dot(program.x));
    add_square(program, 2 * weight * row.price);
    program.objective.add(-2 * weight * row.price, product_);
  }

  // For any v, the square is at least 2 v'G d - |v|^2 and the root at least v'G d / max(|v|, 1).
  Support lower_to_cone(Program& program, Row& row, double weight, Shape shape) {
    Root root = form_->root(program, origin_);
    if (root.epigraph.rows() == 0) return tangent_support();
    root.epigraph.shape = shape;
    const Index number = program.add_epigraph(std::move(root.epigraph), unit(), row, weight);
    return [this, number, shape, transpose = std::move(root.transpose)](
               const Vector& x, const Step& step, double share, Minorant& total) {
      const Vector u = step.subgradient(number);
      if (u.size() == 0) return add_tangent(x, share, total);
      Vector slope;
      if (shape == Shape::kNorm) {
        share /= std::max(std::sqrt(transpose(u, x, 0, slope)), 1.0);
        total.add(share, slope.dot(x - origin_), slope);
      } else {
        const double square = transpose(u / 2, x, 1, slope);
        total.add(2 * share, slope.dot(x - origin_) - square / 2, slope);
      }
    };
  }

  FormPtr form_;
  Vector origin_, product_;

 private:
  Vector known_;
  double square_ = 0;
};

class Norm : public FormTerm {
 public:
  using FormTerm::FormTerm;

  double value(const Vector& x) override { return std::sqrt(square_at(x)); }
  double least() const override { return 0; }

  Support lower(Program& program, Row& row, double weight) override {
    const double norm = program.tangents ? value(program.x) : 0;
    if (norm <= kNearCorner * scale() || program.free.size() > kMostNewtonWeights) {
      return lower_to_cone(program, row, weight, Shape::kNorm);
    }
    // The square over twice the norm lies above the norm, so its steps are safe but slow. The norm
    // itself has no curvature along x. That is taken away as the steps grow short.
    const Vector offset = program.x - origin_;
    double step = 1;
    if (last_offset_.size() > 0) {
      step = std::sqrt(std::abs((offset - last_offset_).dot(product_ - last_product_))) / norm;
    }
    last_offset_ = offset;
    last_product_ = product_;
    add_newton_model(program, row, weight / (2 * norm));
    row.constant += weight * norm;
    const Vector radial = gathered(product_, program.free);
    const double relief = weight * row.price / (norm * norm * norm * (1 + 1e-9 + 3 * step));
    Matrix flattening(radial.size(), radial.size());
    for (Index j = 0; j < radial.size(); ++j) flattening.col(j) = (-relief * radial[j]) * radial;
    program.curvature.add_dense(std::move(flattening));
    program.objective.add(relief * product_.dot(program.x - program.fixed), product_);
    return tangent_support();
  }

  void begin(const Vector&, const Structure&) override { last_offset_.resize(0); }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    if (const double square = square_at(x); square > 0) {
      total.add(weight / std::sqrt(square), square, product_);
    }
  }

  void survey(Place, Structure& structure) const override { structure.curves = true; }

  bool separate(Separation& parts, Index piece, double weight) override {
    return add_leaf(parts, piece, 1, parts.add_root({this, piece, weight, 0}));
  }
  bool separate_square(Separation& parts, Index piece, double weight, Index root) override {
    return root != kNoRoot && add_leaf(parts, piece, weight, root);
  }

 private:
  Size size_in(const Vector& units) override {
    return {std::sqrt(typical_variance(form_->diagonal(), units))};
  }

  Vector last_offset_, last_product_;
};

class Quadratic : public FormTerm {
 public:
  using FormTerm::FormTerm;

  double value(const Vector& x) override { return square_at(x); }

  Support lower(Program& program, Row& row, double weight) override {
    if (program.is_objective(row)) {
      add_square(program, 2 * weight);
    } else if (program.tangents) {
      add_newton_model(program, row, weight);
      row.constant += weight * square_at(program.x);
    } else {
      return lower_to_cone(program, row, weight, Shape::kSquaredNorm);
    }
    return tangent_support();
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    const double square = square_at(x);
    total.add(2 * weight, square / 2, product_);
  }

  void survey(Place place, Structure& structure) const override {
    structure.curves |= place != Place::kObjective;
  }

  bool separate(Separation& parts, Index piece, double weight) override {
    return add_leaf(parts, piece, weight, kNoRoot);
  }

  std::optional<Cap> restate(double level) const override {
    if (level < 0 && !is_zero(level)) return std::nullopt;
    return Cap{make_norm(form_, origin_), is_zero(level) ? 0 : std::sqrt(level)};
  }

 private:
  Size size_in(const Vector& units) override {
    return {0, typical_variance(form_->diagonal(), units)};
  }
};

}  // namespace

double typical_variance(const Vector& diagonal, const Vector& units) {
  return kUndiversified * typical_size(diagonal.cwiseProduct(units.cwiseAbs2()));
}

std::optional<FormUse> as_form(const Term& term) {
  const auto* own = dynamic_cast<const FormTerm*>(&term);
  if (!own) return std::nullopt;
  return FormUse{own->form(), own->breakpoint(), dynamic_cast<const Norm*>(own) != nullptr};
}

TermPtr make_quadratic(FormPtr form, Vector origin) {
  return std::make_shared<Quadratic>(std::move(form), std::move(origin));
}

TermPtr make_norm(FormPtr form, Vector origin) {
  return std::make_shared<Norm>(std::move(form), std::move(origin));
}

}  // namespace seawall
