// The linear system of a hinge program's Newton step. With few hinges they are the links of an
// arrow. Otherwise they are folded into a dense matrix in the variables.
#include <algorithm>

#include "common/parallel.hpp"
#include "engine/interior/hinge_newton.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// The diagonal is raised by as much as this share if it must be, which is also float32's rounding.
constexpr double kLargestShift = 1e-7;
// With fewer hinges for each variable the matrix is too near a square for float32.
constexpr double kSingleFrom = 1.6;

}  // namespace

void HingeNewton::write_links() {
  block_.release();
  factor_ = {};
  const Index first = program_.limits() + factors_.rows();
  arrow_.links.setZero(n_, first + dense_);
  arrow_.links.block(0, program_.limits(), factors_.cols(), factors_.rows()) = factors_.transpose();
  const Index* hinges = set_.hinges().data();
  for (const auto& sum : program_.sums) {
    if (!sum.matrix) continue;
    const Indices sources = sources_in(*sum.epigraph);
    const Index begin = std::lower_bound(hinges, hinges + m_, sum.first) - hinges;
    const Index end = std::lower_bound(hinges, hinges + m_, sum.end()) - hinges;
    // By bands of hinges, whose rows stay in the cache.
    constexpr Index kBand = 16;
    for (Index band = begin; band < end; band += kBand) {
      for (Index j = 0; j < n_; ++j) {
        for (Index i = band; sources[j] >= 0 && i < std::min(band + kBand, end); ++i) {
          arrow_.links(j, first + i) = sum.epigraph->A(hinges[i] - sum.first, sources[j]);
        }
      }
    }
  }
  is_stale_ = false;
}

Indices HingeNewton::sources_in(const Epigraph& epigraph) const {
  Indices places = Indices::Constant(program_.variables(), -1), sources(n_);
  for (Index j = 0; j < epigraph.columns.size(); ++j) places[epigraph.columns[j]] = j;
  for (Index j = 0; j < n_; ++j) sources[j] = places[variables_[j]];
  return sources;
}

void HingeNewton::copy_matrices(bool is_single) {
  arrow_ = {};
  block_.reset(dense_, n_, is_single);
  const Index* hinges = set_.hinges().data();
  for (const auto& sum : program_.sums) {
    if (!sum.matrix) continue;
    const Indices sources = sources_in(*sum.epigraph);
    Index identical = 0;
    while (identical < n_ && sources[identical] == identical) ++identical;
    const Index first = std::lower_bound(hinges, hinges + m_, sum.first) - hinges;
    const Index end = std::lower_bound(hinges, hinges + m_, sum.end()) - hinges;
    constexpr Index kRows = 128;
    parallel_for(block_count(end - first, kRows), 2 * double((end - first) * n_), [&](Index task) {
      for (Index i = first + task * kRows; i < std::min(first + (task + 1) * kRows, end); ++i) {
        block_.set_row(i, &sum.epigraph->A(hinges[i] - sum.first, 0), sources, identical);
      }
    });
  }
  is_stale_ = false;
}

HingeNewton::Array HingeNewton::times(const Vector& z) const {
  Array r = Array::Zero(m_);
  if (!is_linked_) r.head(dense_) = block_.times(z);
  for (Index i = dense_; i < m_; ++i) r[i] = own_[i - dense_].second * z[own_[i - dense_].first];
  return r;
}

Vector HingeNewton::transposed_times(const Array& shares) const {
  const bool is_dense = !shares.head(dense_).isZero(0);
  Vector total = !is_dense    ? Vector::Zero(n_)
                 : is_linked_ ? product(hinge_links(), shares.head(dense_).matrix())
                              : block_.transposed_times(shares.data());
  for (Index i = dense_; i < m_; ++i)
    total[own_[i - dense_].first] += own_[i - dense_].second * shares[i];
  return total;
}

bool HingeNewton::factor(bool is_exact) {
  const bool is_single = !is_exact && double(dense_) > kSingleFrom * double(n_);
  if (is_linked_) {
    if (is_stale_) write_links();
  } else if (is_stale_ || is_single != block_.is_single()) {
    copy_matrices(is_single);
  }
  inverse_u_ = dual_.head(m_).inverse();
  inverse_v_ = dual_.segment(m_, m_).inverse();
  const Array above = primal_.segment(m_, m_) * inverse_v_;
  bends_ = (above + primal_.head(m_) * inverse_u_).inverse();
  shares_ = bends_ * above;
  stiffness_.setZero(program_.limits() + n_);
  for (size_t s = 0; s < sides_.size(); ++s) {
    stiffness_[sides_[s].index] += dual_[2 * m_ + s] / primal_[2 * m_ + s];
  }
  couple_rows();
  if (is_linked_) return factor_links(), true;
  while (!factor_hessian()) {
    if (block_.is_single()) {
      copy_matrices(false);
    } else if ((shift_ *= 30) > kLargestShift) {
      return false;
    }
  }
  return factor_rows();
}

// Each row becomes coupling . dz - softness dy = its right side.
void HingeNewton::couple_rows() {
  const Index k = program_.limits();
  coupling_ = gathered_columns(set_.linear().topRows(k), variables_);
  softness_.setZero(k + 1);
  for (Index i = 0; i < m_; ++i) {
    softness_[owners_[i]] += weights_[i] * weights_[i] * shares_[i] * primal_[i] * inverse_u_[i];
  }
  for (size_t number = 0; number < program_.norm_terms.size(); ++number) {
    const auto& norm = program_.norm_terms[number];
    if (norm.owner == k) continue;
    coupling_.row(norm.owner) +=
        norm.weight * gathered(set_.residuals().norms[number].second, variables_);
  }
  std::vector<char> owns(k + 1);
  for (const auto& sum : program_.sums) owns[sum.owner] = true;
  for (Index i = 0; i < k; ++i) {
    if (owns[i]) {
      coupling_.row(i) += transposed_times((owners_.array() == i).select(weights_ * shares_, 0));
    }
    if (stiffness_[i] > 0) {
      softness_[i] += 1 / stiffness_[i];
    } else if (!program_.is_equality(i) || coupling_.row(i).isZero(0)) {
      coupling_.row(i).setZero();
      softness_[i] = 1;
    }
  }
}

// What the curvature and the hinges of one variable add to the diagonal.
Vector HingeNewton::own_bends() const {
  const Vector& specific = program_.curvature.diagonal;
  Vector diagonal = Vector::Zero(n_);
  for (Index j = 0; j < n_ && variables_[j] < specific.size(); ++j)
    diagonal[j] = specific[variables_[j]];
  for (Index i = dense_; i < m_; ++i) {
    const auto [j, rate] = own_[i - dense_];
    diagonal[j] += bends_[i] * rate * rate;
  }
  return diagonal;
}

void HingeNewton::factor_links() {
  const Index k = program_.limits();
  arrow_.links.leftCols(k) = coupling_.transpose();
  Vector softness = Vector::Ones(arrow_.links.cols());
  softness.head(k) = softness_.head(k);
  softness.tail(dense_) = bends_.head(dense_).inverse();
  arrow_.factor(own_bends() + stiffness_.tail(n_), softness);
}

void HingeNewton::write_curvature() {
  if (factor_.rows() != n_) factor_ = zero_square(n_);
  const Matrix& P = program_.curvature.dense;
  const Index curved = (variables_.array() < P.rows()).count();
  for (Index j = 0; j < n_; ++j) {
    factor_.col(j).setZero();
    for (Index i = j; i < curved; ++i) factor_(i, j) = P(variables_[i], variables_[j]);
  }
  if (factors_.size() > 0) add_gram(factors_, Vector::Ones(factors_.rows()), factor_);
  for (size_t number = 0; number < program_.norm_terms.size(); ++number) {
    const auto& norm = program_.norm_terms[number];
    const auto& [value, whole_slope] = set_.residuals().norms[number];
    const double bend = set_.residuals().prices[norm.owner] * norm.weight / value;
    const Vector slope = gathered(whole_slope, variables_);
    const Index count = (variables_.array() < norm.gram.rows()).count();
    for (Index j = 0; j < count; ++j) {
      for (Index i = j; i < count; ++i) {
        factor_(i, j) += bend * (norm.gram(variables_[i], variables_[j]) - slope[i] * slope[j]);
      }
    }
  }
}

// At a vertex only the rows hold some directions. Folding them in, no stiffer than the rest of the
// matrix, fills those and changes no solution.
bool HingeNewton::factor_hessian() {
  const Index k = program_.limits();
  write_curvature();
  block_.add_gram(bends_.data(), factor_);
  double typical = factor_.diagonal().mean();
  if (!(typical > 0)) typical = 1;
  factor_.diagonal() += own_bends();
  folds_.resize(k), kept_.resize(k);
  for (Index i = 0; i < k; ++i) {
    const double give = std::max(coupling_.row(i).squaredNorm() / typical, 1e-150);
    folds_[i] = 1 / (softness_[i] + give);
    kept_[i] = give * folds_[i];
  }
  add_gram(coupling_, folds_, factor_);
  const double shift = block_.is_single() ? kLargestShift : shift_;
  factor_.diagonal().array() += shift * (factor_.diagonal().array() + 1e-3 * typical);
  factor_.diagonal() += stiffness_.tail(n_);
  return cholesky(factor_);
}

bool HingeNewton::factor_rows() {
  const Index k = program_.limits();
  mapped_ = coupling_;
  solve_lower_rows(factor_, mapped_);
  schur_.setZero(k, k);
  add_gram(RowMatrix(mapped_.transpose()), Vector::Ones(n_), schur_);
  schur_.diagonal() *= 1 + 1e-13;  // dependent equalities
  schur_.diagonal() += softness_.head(k).cwiseQuotient(kept_);
  return cholesky(schur_);
}

// Returns each hinge's bend times its offset plus its move.
HingeNewton::Array HingeNewton::solve(const Array& offsets, Vector& f, Vector& g) const {
  Array pulls = bends_ * offsets;
  if (is_linked_) pulls.head(dense_).setZero();
  f -= transposed_times(pulls);
  if (!is_linked_) return solve_folded(f, g), bends_ * (times(f) + offsets);
  // A stiff hinge would magnify the rounding in its move, so its pull is an unknown of its own.
  Vector all = Vector::Zero(arrow_.links.cols());
  all.head(g.size()) = g;
  all.tail(dense_) = -offsets.head(dense_);
  arrow_.solve(f, all);
  g = all.head(g.size());
  pulls = bends_ * (times(f) + offsets);
  pulls.head(dense_) = all.tail(dense_);
  return pulls;
}

void HingeNewton::solve_folded(Vector& f, Vector& g) const {
  add_transposed_product(coupling_, folds_.cwiseProduct(g), f);
  solve_lower(factor_, f);
  g = product(mapped_, f) - g;
  solve_lower(schur_, g);
  solve_lower_transposed(schur_, g);
  add_transposed_product(mapped_, g, f, -1);
  solve_lower_transposed(factor_, f);
  g.array() /= kept_.array();
}

}  // namespace seawall
