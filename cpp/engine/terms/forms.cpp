#include "engine/terms/forms.hpp"

#include <cmath>

namespace seawall {
namespace {

class DenseForm : public Form {
 public:
  DenseForm(const double* matrix, Index order, Owner owner)
      : matrix_(matrix, order, order), owner_(std::move(owner)) {}

  Vector diagonal() const override { return matrix_.diagonal(); }
  Vector times(const Vector& v) const override { return symmetric_product(matrix_, v); }

  void add_block(const Indices& free, double weight, Curvature& curvature) const override {
    if (curvature.dense.size() == 0 && free.size() == matrix_.rows()) {
      curvature.dense = weight * matrix_.transpose();
      return;
    }
    if (curvature.dense.size() == 0) curvature.dense = zero_square(free.size());
    add_entries(free, weight, curvature.dense);
  }

  // The last entry stands for the fixed weights' offset from the origin.
  Root root(const Program& program, const Vector& origin) const override {
    const Indices& free = program.free;
    const Index k = free.size();
    const Vector settled = program.fixed - origin, pull = times(settled);
    Matrix gram = zero_square(k + 1);
    add_entries(free, 1, gram);
    for (Index j = 0; j < k; ++j) gram(k, j) = gram(j, k) = pull[free[j]];
    gram(k, k) = settled.dot(pull);
    const auto factor = std::make_shared<GramRoot>(gram);
    return {factor->epigraph(program),
            [this, factor, free, settled, &origin](const Vector& u, const Vector& x, double share,
                                                   Vector& slope) {
              const Vector local = factor->correction(u, x, free, share);
              Vector touch = share * (x - origin) + local[free.size()] * settled;
              for (Index j = 0; j < free.size(); ++j) touch[free[j]] += local[j];
              slope = times(touch);
              return std::max(slope.dot(touch), 0.0);
            }};
  }

 private:
  void add_entries(const Indices& free, double weight, Matrix& target) const {
    const Index k = free.size();
    for (Index j = 0; j < k; ++j) {
      const auto row = matrix_.row(free[j]);
      if (k == matrix_.rows()) {
        target.col(j).head(k) += weight * row.transpose();
      } else {
        for (Index i = 0; i < k; ++i) target(i, j) += weight * row[free[i]];
      }
    }
  }

  Eigen::Map<const RowMatrix> matrix_;
  Owner owner_;
};

class FactorForm : public Form {
 public:
  FactorForm(const double* exposures, Index factors, Vector specific, Owner owner)
      : exposures_(exposures, specific.size(), factors),
        specific_(std::move(specific)),
        diagonal_(exposures_.rowwise().squaredNorm() + specific_),
        owner_(std::move(owner)) {}

  Vector diagonal() const override { return diagonal_; }

  Vector times(const Vector& v) const override {
    return product(exposures_, transposed_product(exposures_, v)) + specific_.cwiseProduct(v);
  }

  void add_block(const Indices& free, double weight, Curvature& curvature) const override {
    const Index first = curvature.factors.rows();
    curvature.factors.conservativeResize(first + exposures_.cols(), free.size());
    write_factors(free, std::sqrt(weight), first, curvature.factors);
    if (curvature.diagonal.size() == 0) curvature.diagonal.setZero(free.size());
    curvature.diagonal += weight * gathered(specific_, free);
  }

  // The rows are the factors, the fixed weights' specific risk, and each free weight's.
  Root root(const Program& program, const Vector& origin) const override {
    const Indices& free = program.free;
    const Index k = free.size(), factors = exposures_.cols();
    Vector settled = program.fixed - origin;
    Epigraph cone;
    cone.columns = cone.own = program.columns();
    cone.A.setZero(factors + 1, k);
    write_factors(free, 1, 0, cone.A);
    cone.diagonal = gathered(specific_, free).cwiseSqrt();
    cone.b.resize(factors + 1 + k);
    cone.b.head(factors) = transposed_product(exposures_, settled);
    cone.b.tail(k) = cone.diagonal.cwiseProduct(gathered(settled, free));
    for (const Index j : free) settled[j] = 0;
    Vector rest = specific_.cwiseProduct(settled);
    cone.b[factors] = std::sqrt(rest.dot(settled));
    if (cone.b[factors] > 0) rest /= cone.b[factors];
    return {std::move(cone),
            [this, free, rest](const Vector& u, const Vector&, double, Vector& slope) {
              const Index count = exposures_.cols();
              slope = product(exposures_, u.head(count)) + u[count] * rest;
              for (Index j = 0; j < free.size(); ++j) {
                slope[free[j]] += std::sqrt(specific_[free[j]]) * u[count + 1 + j];
              }
              return u.squaredNorm();
            }};
  }

  bool fill(Leaf& leaf) const override {
    leaf.rates = &specific_;
    leaf.exposures = exposures_.data();
    leaf.factors = exposures_.cols();
    return true;
  }

 private:
  void write_factors(const Indices& free, double scale, Index first, RowMatrix& target) const {
    for (Index j = 0; j < free.size(); ++j) {
      for (Index f = 0; f < exposures_.cols(); ++f) {
        target(first + f, j) = scale * exposures_(free[j], f);
      }
    }
  }

  Eigen::Map<const RowMatrix> exposures_;
  Vector specific_, diagonal_;
  Owner owner_;
};

}  // namespace

FormPtr make_dense_form(const double* matrix, Index order, Owner owner) {
  return std::make_shared<DenseForm>(matrix, order, std::move(owner));
}

FormPtr make_factor_form(const double* exposures, Index factors, Vector specific, Owner owner) {
  return std::make_shared<FactorForm>(exposures, factors, std::move(specific), std::move(owner));
}

Epigraph GramRoot::epigraph(const Program& program) const {
  Epigraph cone;
  cone.columns = program.columns();
  cone.A = factor_.root.leftCols(cone.columns.size());
  cone.b = factor_.root.col(cone.columns.size());
  return cone;
}

Vector GramRoot::correction(const Vector& image, const Vector& x, const Indices& free,
                            double share) const {
  Vector local(free.size() + 1), missing = image;
  local << gathered(x, free), 1;
  add_product(factor_.root, local, missing, -share);
  solve_upper(Matrix(gathered_columns(factor_.root, factor_.pivots)), missing);
  local.setZero();
  for (Index i = 0; i < missing.size(); ++i) local[factor_.pivots[i]] = missing[i];
  return local;
}

}  // namespace seawall
