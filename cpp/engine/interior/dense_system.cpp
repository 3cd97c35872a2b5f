// The fast way folds C into H and takes a Cholesky factor. The careful way keeps the stiff rows and
// pivots, for the degenerate problems on which folding loses too many digits.
#include <algorithm>
#include <cmath>

#include "engine/interior/kkt_system.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr Index kLargestCarefulSize = 3000;
constexpr double kStaticShift = 1e-12;

// A Cholesky factor of H with the least relative shift that admits one.
bool shifted_cholesky(const Matrix& H, double least_diagonal, Matrix& factor) {
  for (double shift = 2e-16; shift < 1e-4; shift *= 30) {
    factor = H;
    factor.diagonal().array() += shift * (H.diagonal().array().abs() + least_diagonal);
    if (cholesky(factor)) return true;
  }
  return false;
}

// Only the lower triangle of H is kept.
class DenseSystem : public KktSystem {
 public:
  explicit DenseSystem(const ConeProgram& program)
      : program_(program), grams_(program.epigraphs.size()) {}

  void reset() override { H_ = program_.P.full(program_.q.size()); }
  void add_diagonal(Index variable, double value) override { H_(variable, variable) += value; }

  void add_epigraph(Index number, const Vector& weights) override {
    const Epigraph& epigraph = program_.epigraphs[number];
    const Index width = epigraph.columns.size(), first = epigraph.first_own_row();
    // All the rows of a norm have one weight, so its Gram matrix is formed once.
    const bool is_even = epigraph.shape == Shape::kNorm || epigraph.shape == Shape::kSquaredNorm;
    Matrix& gram = grams_[number];
    if (!is_even || gram.size() == 0) {
      gram.setZero(width, width);
      add_gram(epigraph.A, is_even ? Vector::Ones(weights.size()) : weights, gram);
    }
    add_block(epigraph.columns, gram, is_even ? weights[0] : 1);
    for (Index i = 0; i < epigraph.own.size(); ++i) {
      const Index own = epigraph.own[i];
      const double weighted = weights[first + i] * epigraph.diagonal[i];
      H_(own, own) += weighted * epigraph.diagonal[i];
      for (Index j = 0; epigraph.is_bordered() && j < width; ++j) {
        const Index other = epigraph.columns[j];
        H_(std::max(own, other), std::min(own, other)) += weighted * epigraph.A(i, j);
      }
    }
  }

  bool become_careful() override {
    if (careful_ || C_->cols() + std::min(C_->rows(), C_->cols()) > kLargestCarefulSize) {
      return false;
    }
    return careful_ = true;
  }

  bool factor(const RowMatrix& C, const Vector& softness, Index equalities,
              double barrier) override {
    C_ = &C;
    equalities_ = equalities;
    fold_ = softness.cwiseInverse();
    if (careful_) {
      factor_pivoted(softness);
      return true;
    }
    // Folding the equalities in changes no solution, and fills the directions that only they fix.
    fold_.head(equalities).setConstant(std::clamp(1 / std::sqrt(barrier), 1.0, 1e6));
    add_gram(C, fold_, H_);
    if (!shifted_cholesky(H_, 1e2, factor_)) return false;
    mapped_equalities_ = C.topRows(equalities);
    solve_lower_rows(factor_, mapped_equalities_);
    Matrix schur = Matrix::Zero(equalities, equalities);
    add_gram(RowMatrix(mapped_equalities_.transpose()), Vector::Ones(C.cols()), schur);
    schur.diagonal() *= 1 + 1e-13;  // dependent equalities
    return shifted_cholesky(schur, 1e-10, schur_factor_);
  }

  void add_pushes(Index number, Vector pushes, VectorOut f) override {
    program_.epigraphs[number].add_transposed(pushes, 1, f);
  }

  void solve(VectorOut f, Vector& g) override {
    add_transposed_product(*C_, fold_.cwiseProduct(g), f);
    if (careful_) return solve_pivoted(f, g);
    solve_lower(factor_, f);
    Vector kept = product(mapped_equalities_, f) - g.head(equalities_);
    solve_lower(schur_factor_, kept);
    solve_lower_transposed(schur_factor_, kept);
    add_transposed_product(mapped_equalities_, kept, f, -1);
    solve_lower_transposed(factor_, f);
    g = fold_.cwiseProduct(product(*C_, f) - g);
    g.head(equalities_) += kept;
  }

 private:
  // The columns ascend, so a lower triangle lands in the lower triangle.
  void add_block(const Indices& columns, const Matrix& block, double scale) {
    const Index size = columns.size();
    Index run = 0;
    while (run < size && columns[run] == run) ++run;
    for (Index j = 0; j < size; ++j) {
      if (j < run) H_.col(j).segment(j, run - j) += scale * block.col(j).segment(j, run - j);
      for (Index i = std::max(j, run); i < size; ++i) {
        H_(columns[i], columns[j]) += scale * block(i, j);
      }
    }
  }

  void factor_pivoted(const Vector& softness) {
    const Index n = H_.rows();
    stiff_.clear();
    for (Index i = 0; i < softness.size(); ++i) {
      if (i < equalities_ || (softness[i] < 1 && Index(stiff_.size()) < kLargestCarefulSize)) {
        stiff_.push_back(i);
        fold_[i] = 0;
      }
    }
    add_gram(*C_, fold_, H_);
    const Index size = n + Index(stiff_.size());
    Matrix K = Matrix::Zero(size, size);
    K.topLeftCorner(n, n) = H_;
    K.diagonal().head(n).array() += kStaticShift;
    for (Index k = n; k < size; ++k) {
      K.row(k).head(n) = C_->row(stiff_[k - n]);
      K(k, k) = -softness[stiff_[k - n]] - kStaticShift;
    }
    mirror_lower(K);
    pivoted_.factor(std::move(K));
  }

  void solve_pivoted(VectorOut f, Vector& g) const {
    const Index n = f.size(), count = Index(stiff_.size());
    Vector right_side(n + count);
    right_side.head(n) = f;
    for (Index k = 0; k < count; ++k) right_side[n + k] = g[stiff_[k]];
    const Vector solution = pivoted_.solve(right_side);
    f = solution.head(n);
    g = fold_.cwiseProduct(product(*C_, f) - g);
    for (Index k = 0; k < count; ++k) g[stiff_[k]] = solution[n + k];
  }

  const ConeProgram& program_;
  Matrix H_;
  std::vector<Matrix> grams_;
  const RowMatrix* C_ = nullptr;
  Index equalities_ = 0;
  bool careful_ = false;
  Vector fold_;
  Matrix factor_, schur_factor_;
  RowMatrix mapped_equalities_;
  std::vector<Index> stiff_;
  PivotedLu pivoted_;
};

}  // namespace

std::unique_ptr<KktSystem> make_dense_system(const ConeProgram& program) {
  return std::make_unique<DenseSystem>(program);
}

}  // namespace seawall
