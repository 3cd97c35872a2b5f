#include "engine/terms/quadratic.hpp"

#include <algorithm>
#include <cmath>

namespace seawall {
namespace {

// A diversified portfolio keeps about this share of a typical asset's variance.
constexpr double kUndiversified = 0.2;

class FormTerm : public Term {
 public:
  FormTerm(FormPtr form, Vector origin) : form_(std::move(form)), origin_(std::move(origin)) {}

  const Vector* breakpoint() const override { return &origin_; }

 protected:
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

  Support lower(Program& program, Row& row, double weight) override {
    return lower_to_cone(program, row, weight, Shape::kNorm);
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    if (const double square = square_at(x); square > 0) {
      total.add(weight / std::sqrt(square), square, product_);
    }
  }

  void survey(Place, Structure& structure) const override { structure.cones = true; }

 private:
  Size size_in(const Vector& units) override {
    return {std::sqrt(typical_variance(form_->diagonal(), units))};
  }
};

class Quadratic : public FormTerm {
 public:
  using FormTerm::FormTerm;

  double value(const Vector& x) override { return square_at(x); }

  Support lower(Program& program, Row& row, double weight) override {
    const bool is_objective = program.is_objective(row);
    if (!is_objective && !program.tangents) {
      return lower_to_cone(program, row, weight, Shape::kSquaredNorm);
    }
    const double bend = 2 * weight * (is_objective ? 1 : row.price);
    if (bend > 0) {
      form_->add_block(program.free, bend, program.curvature);
      const Vector settled = program.fixed - origin_;
      if (!settled.isZero(0)) program.objective.add(bend, form_->times(settled));
    }
    if (!is_objective) {
      // The row has the tangent, so the objective keeps only the curvature about x.
      const double square = square_at(program.x);
      row.add(2 * weight, product_, square / 2 - product_.dot(program.x));
      program.objective.add(-bend, product_);
    }
    return tangent_support();
  }

  void add_tangent(const Vector& x, double weight, Minorant& total) override {
    const double square = square_at(x);
    total.add(2 * weight, square / 2, product_);
  }

  void survey(Place place, Structure& structure) const override {
    structure.quadratics_in_maxima |= place == Place::kMaximumInObjective;
    structure.cones |= place == Place::kCap;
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

TermPtr make_quadratic(FormPtr form, Vector origin) {
  return std::make_shared<Quadratic>(std::move(form), std::move(origin));
}

TermPtr make_norm(FormPtr form, Vector origin) {
  return std::make_shared<Norm>(std::move(form), std::move(origin));
}

}  // namespace seawall
