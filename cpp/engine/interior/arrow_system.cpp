// For many variables and few dense rows, as in a factor model or a short history. The factors and
// the epigraphs' dense rows join C as soft rows, which leaves H a diagonal with a thin border. The
// variables with a firm diagonal are eliminated, and what remains is the size of the rows.
#include <algorithm>

#include "engine/interior/kkt_system.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// Eliminating a variable on a smaller diagonal would lose too many digits.
constexpr double kLeastFirmDiagonal = 1e-6;
constexpr double kArrowShift = 1e-13;

Index soft_row_count(const ConeProgram& program) {
  Index count = program.P.factors.rows();
  for (const Epigraph& epigraph : program.epigraphs) {
    if (!epigraph.is_bordered()) count += epigraph.A.rows();
  }
  return count;
}

class ArrowSystem : public KktSystem {
 public:
  explicit ArrowSystem(const ConeProgram& program)
      : program_(program),
        size_(program.q.size()),
        soft_rows_(RowMatrix::Zero(soft_row_count(program), size_)),
        soft_weights_(Vector::Ones(soft_rows_.rows())),
        border_slots_(size_, -1) {
    const RowMatrix& factors = program.P.factors;
    soft_rows_.topLeftCorner(factors.rows(), factors.cols()) = factors;
    Index row = factors.rows();
    for (const Epigraph& epigraph : program.epigraphs) {
      first_rows_.push_back(row);
      const Indices& columns = epigraph.columns;
      for (Index j = 0; epigraph.is_bordered() && j < columns.size(); ++j) {
        if (border_slots_[columns[j]] >= 0) continue;
        border_slots_[columns[j]] = Index(bordering_.size());
        bordering_.push_back(columns[j]);
      }
      for (Index i = 0; !epigraph.is_bordered() && i < epigraph.A.rows(); ++i, ++row) {
        for (Index j = 0; j < columns.size(); ++j) soft_rows_(row, columns[j]) = epigraph.A(i, j);
      }
    }
  }

  void reset() override {
    diagonal_.setZero(size_);
    diagonal_.head(program_.P.diagonal.size()) = program_.P.diagonal;
    border_.setZero(Index(bordering_.size()), size_);
  }

  void add_diagonal(Index variable, double value) override { diagonal_[variable] += value; }

  void add_epigraph(Index number, const Vector& weights) override {
    const Epigraph& epigraph = program_.epigraphs[number];
    const Index first = epigraph.first_own_row(), dense = epigraph.A.rows();
    for (Index i = 0; i < epigraph.own.size(); ++i) {
      const double entry = epigraph.diagonal[i];
      diagonal_[epigraph.own[i]] += weights[first + i] * entry * entry;
    }
    if (!epigraph.is_bordered()) {
      soft_weights_.segment(first_rows_[number], dense) = weights.head(dense);
      return;
    }
    Vector weighted(dense);
    for (Index j = 0; j < epigraph.columns.size(); ++j) {
      weighted = weights.cwiseProduct(epigraph.A.col(j));
      epigraph.add_transposed(weighted, 1,
                              border_.row(border_slots_[epigraph.columns[j]]).transpose());
    }
  }

  // The unknowns that remain are the bordering variables, the rows' multipliers, and then the
  // variables without a firm diagonal.
  bool factor(const RowMatrix& C, const Vector& softness, Index, double) override {
    const Index border = border_.rows(), rows = C.rows() + soft_rows_.rows();
    const Index linked = border + rows;
    links_.resize(size_, linked);
    links_.leftCols(border) = border_.transpose();
    links_.middleCols(border, C.rows()) = C.transpose();
    links_.rightCols(soft_rows_.rows()) = soft_rows_.transpose();
    kept_.clear();
    inverse_.setZero(size_);
    for (Index j = 0; j < size_; ++j) {
      if (border_slots_[j] >= 0) continue;
      if (diagonal_[j] >= kLeastFirmDiagonal) {
        inverse_[j] = 1 / diagonal_[j];
      } else {
        kept_.push_back(j);
      }
    }
    const Index size = linked + Index(kept_.size());
    Matrix K = zero_square(size);
    add_gram(links_, inverse_, K);
    K = -K;
    for (Index k = 0; k < border; ++k) {
      K.col(k).head(linked) += links_.row(bordering_[k]).transpose();
      K(k, k) += diagonal_[bordering_[k]] + kArrowShift;
    }
    for (Index i = 0; i < rows; ++i) {
      const double own = i < C.rows() ? softness[i] : 1 / soft_weights_[i - C.rows()];
      K(border + i, border + i) -= own + kArrowShift;
    }
    for (Index k = linked; k < size; ++k) {
      K.row(k).head(linked) = links_.row(kept_[k - linked]);
      K(k, k) = diagonal_[kept_[k - linked]] + kArrowShift;
    }
    mirror_lower(K);
    pivoted_.factor(std::move(K));
    return true;
  }

  void solve(VectorOut f, Vector& g) const override {
    const Index border = border_.rows(), linked = links_.cols(), kept = Index(kept_.size());
    Vector right_side = Vector::Zero(linked + kept);
    for (Index k = 0; k < border; ++k) right_side[k] = f[bordering_[k]];
    right_side.segment(border, g.size()) = g;
    for (Index k = 0; k < kept; ++k) right_side[linked + k] = f[kept_[k]];
    add_transposed_product(links_, inverse_.cwiseProduct(f), right_side.head(linked), -1);
    const Vector solution = pivoted_.solve(right_side);
    add_product(links_, solution.head(linked), f, -1);
    f.array() *= inverse_.array();
    for (Index k = 0; k < border; ++k) f[bordering_[k]] = solution[k];
    for (Index k = 0; k < kept; ++k) f[kept_[k]] = solution[linked + k];
    g = solution.segment(border, g.size());
  }

 private:
  const ConeProgram& program_;
  Index size_;
  RowMatrix soft_rows_;
  Vector soft_weights_;
  std::vector<Index> first_rows_;  // of each epigraph among the soft rows
  std::vector<Index> bordering_, border_slots_, kept_;
  Vector diagonal_, inverse_;
  RowMatrix border_;  // H's rows for the bordering variables, without the diagonal
  RowMatrix links_;   // each variable's entries in the border and in the rows
  PivotedLu pivoted_;
};

}  // namespace

std::unique_ptr<KktSystem> make_arrow_system(const ConeProgram& program) {
  return std::make_unique<ArrowSystem>(program);
}

bool has_cheap_structure(const ConeProgram& program) {
  if (program.P.dense.size() > 0) return false;
  const Polyhedron& region = program.region;
  const Index rows = 2 * region.rows() + soft_row_count(program) + Index(program.epigraphs.size());
  // A variable with no bound and no curvature may never be eliminated.
  Index infirm = 0;
  for (Index j = 0; j < region.variables(); ++j) {
    const Index k = region.rows() + j;
    infirm += region.lower[k] == -kInfinity && region.upper[k] == kInfinity &&
              !(j < program.P.diagonal.size() && program.P.diagonal[j] > 0);
  }
  return 5 * rows + 2 * infirm + 60 < 2 * region.variables();
}

}  // namespace seawall
