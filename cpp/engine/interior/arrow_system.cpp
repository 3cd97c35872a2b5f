// For many variables and few dense rows, as in a factor model or a short history. The factors and
// the epigraphs' dense rows join C as soft rows, which leaves H a diagonal with a thin border.
#include <algorithm>

#include "engine/interior/arrow_factor.hpp"
#include "engine/interior/kkt_system.hpp"

namespace seawall {
namespace {

// Up to this order a dense matrix costs little, and its methods are exact or have a careful way.
constexpr Index kMostCheapSquare = 640;

Index soft_rows_of(const Epigraph& epigraph) {
  return epigraph.is_bordered() ? 0 : epigraph.A.rows();
}

Index soft_row_count(const ConeProgram& program) {
  Index count = program.P.factors.rows();
  for (const Epigraph& epigraph : program.epigraphs) count += soft_rows_of(epigraph);
  return count;
}

class ArrowSystem : public KktSystem {
 public:
  explicit ArrowSystem(const ConeProgram& program)
      : program_(program),
        size_(program.q.size()),
        soft_weights_(Vector::Ones(soft_row_count(program))),
        soft_sides_(Vector::Zero(soft_weights_.size())),
        border_slots_(size_, -1) {
    Index row = program.P.factors.rows();
    for (const Epigraph& epigraph : program.epigraphs) {
      first_rows_.push_back(row);
      const Indices& columns = epigraph.columns;
      for (Index j = 0; epigraph.is_bordered() && j < columns.size(); ++j) {
        if (border_slots_[columns[j]] >= 0) continue;
        border_slots_[columns[j]] = Index(arrow_.bordering.size());
        arrow_.bordering.push_back(columns[j]);
      }
      row += soft_rows_of(epigraph);
    }
  }

  void reset() override {
    diagonal_.setZero(size_);
    diagonal_.head(program_.P.diagonal.size()) = program_.P.diagonal;
    border_.setZero(Index(arrow_.bordering.size()), size_);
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

  bool factor(const RowMatrix& C, const Vector& softness, Index, double) override {
    const Index border = border_.rows();
    Vector all(C.rows() + soft_weights_.size());
    all << softness, soft_weights_.cwiseInverse();
    if (arrow_.links.size() == 0) write_soft_rows(border + all.size());
    arrow_.links.leftCols(border) = border_.transpose();
    arrow_.links.middleCols(border, C.rows()) = C.transpose();
    arrow_.factor(diagonal_, all);
    return true;
  }

  void add_pushes(Index number, Vector pushes, VectorOut f) override {
    const Index first = first_rows_[number], count = soft_rows_of(program_.epigraphs[number]);
    soft_sides_.segment(first, count) =
        pushes.head(count).cwiseQuotient(soft_weights_.segment(first, count));
    pushes.head(count).setZero();
    program_.epigraphs[number].add_transposed(pushes, 1, f);
  }

  void solve(VectorOut f, Vector& g) override {
    Vector all(g.size() + soft_sides_.size());
    all << g, soft_sides_;
    arrow_.solve(f, all);
    g = all.head(g.size());
    soft_pulls_ = all.tail(soft_sides_.size());
  }

  void improve_pulls(Index number, VectorOut pulls) const override {
    const Index count = soft_rows_of(program_.epigraphs[number]);
    pulls.head(count) = soft_pulls_.segment(first_rows_[number], count);
  }

 private:
  void write_soft_rows(Index linked) {
    arrow_.links.setZero(size_, linked);
    auto soft = arrow_.links.rightCols(soft_weights_.size());
    const RowMatrix& factors = program_.P.factors;
    soft.topLeftCorner(factors.cols(), factors.rows()) = factors.transpose();
    for (size_t number = 0; number < first_rows_.size(); ++number) {
      const Epigraph& epigraph = program_.epigraphs[number];
      for (Index j = 0; !epigraph.is_bordered() && j < epigraph.columns.size(); ++j) {
        soft.row(epigraph.columns[j]).segment(first_rows_[number], epigraph.A.rows()) =
            epigraph.A.col(j).transpose();
      }
    }
  }

  const ConeProgram& program_;
  Index size_;
  Vector soft_weights_, soft_sides_, soft_pulls_;
  std::vector<Index> first_rows_;  // of each epigraph among the soft rows
  std::vector<Index> border_slots_;
  Vector diagonal_;
  RowMatrix border_;  // H's rows for the bordering variables, without the diagonal
  ArrowFactor arrow_;
};

}  // namespace

std::unique_ptr<KktSystem> make_arrow_system(const ConeProgram& program) {
  return std::make_unique<ArrowSystem>(program);
}

bool has_cheap_structure(const ConeProgram& program) {
  if (program.P.dense.size() > 0) return false;
  const Polyhedron& region = program.region;
  Index rows = soft_row_count(program) + Index(program.epigraphs.size());
  for (Index i = 0; i < region.rows(); ++i) {
    rows += region.lower[i] > -kInfinity && region.upper[i] < kInfinity ? 2 : 1;
  }
  // A variable with no bound and no curvature may never be eliminated.
  std::vector<char> is_firm(region.variables());
  for (Index j = 0; j < region.variables(); ++j) {
    const Index k = region.rows() + j;
    is_firm[j] = region.lower[k] > -kInfinity || region.upper[k] < kInfinity ||
                 (j < program.P.diagonal.size() && program.P.diagonal[j] > 0);
  }
  for (const Epigraph& epigraph : program.epigraphs) {
    for (Index i = 0; epigraph.shape != Shape::kHingeSum && i < epigraph.own.size(); ++i) {
      is_firm[epigraph.own[i]] |= epigraph.diagonal[i] != 0;
    }
  }
  const Index size = region.variables(), infirm = std::count(is_firm.begin(), is_firm.end(), 0);
  return size > kMostCheapSquare ? are_few_links(rows + infirm, size)
                                 : 5 * rows + 2 * infirm + 60 < 2 * size;
}

}  // namespace seawall
