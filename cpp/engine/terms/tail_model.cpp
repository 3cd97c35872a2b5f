#include "engine/terms/tail_model.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "cvar/hurdle.hpp"
#include "engine/interior/arrow_factor.hpp"
#include "engine/terms/tail.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// A sample's band is this much wider for a dense portfolio, whose optimum would else fit its noise.
constexpr double kDenseSampleWidening = 1.5;
// A step is measured against no more than this share of the tail's reach beyond the mean loss. The
// band of a dense portfolio can be as wide as the losses' whole spread.
constexpr double kWidestYardstick = 0.15;

}  // namespace

TailModel::TailModel(Tail& tail, Index sample_size)
    : tail_(tail), size_(sample_size), caps_(tail.caps_) {
  tail.groups_.reset();
  tail.watched_.clear();
  if (size_ >= tail.count()) return;
  rows_ = spread_sample(tail.count(), size_, tail.probabilities_);
  caps_ = tail.hurdle_ ? Vector::Constant(1, 1 / double(size_))
                       : tail_caps(tail.beta_, Vector(), size_);
}

void TailModel::narrow_to_watch_list(const Vector& x, const Structure& structure) {
  losses_ = tail_.watch(x, structure);
  seen_ = x;
  smoothed_at_.resize(0);
  size_ = tail_.count();
  rows_ = tail_.watched_;
  caps_ = tail_.watched_caps();
}

void TailModel::fix_width(double width) {
  fixed_width_ = width;
  smoothed_at_.resize(0);
  if (tail_.beta_ == 1) return;
  const Vector& given = tail_.probabilities_;
  caps_ = given.size() ? given : Vector::Constant(1, 1 / double(tail_.count()));
  caps_ /= 1 - tail_.beta_;
}

void TailModel::smooth(const Vector& x, double width, Index band_size) {
  if (!is_known(seen_, x)) {
    Scenarios& scenarios = *tail_.scenarios_;
    scenarios.losses(x - tail_.origin_, rows_.empty() ? scenarios.all() : listed(rows_), losses_);
    seen_ = x;
  }
  smoothed_ = tail_.hurdle_
                  ? smoothed_excess(losses_, caps_of(caps_), *tail_.hurdle_, width, band_size)
                  : smoothed_tail(losses_, caps_of(caps_), width, band_size);
  smoothed_at_ = x;
}

double TailModel::value(const Vector& x) {
  if (!is_known(smoothed_at_, x)) smooth(x, width(), 0);
  return smoothed_.value - bias_;
}

std::vector<Index> TailModel::original(std::vector<Index> positions) const {
  for (Index& position : positions) position = rows_.empty() ? position : rows_[position];
  return positions;
}

void TailModel::recenter(const Vector& x) {
  // Enough rows for a steady Hessian, but few enough for the smoothing to bias little.
  const double active = double(tail_.freedom(x));
  const bool is_widened =
      size_ < tail_.count() && size_ > 30 * tail_.freedom(x) && tail_.is_dense(x);
  const double wanted =
      (is_widened ? kDenseSampleWidening : 1) *
      std::max(std::min(15 * active, 1.5 * active + 600), std::sqrt(double(size_) * active));
  const double fill = double(smoothed_.band.size()) / wanted;
  const bool is_fixed = fixed_width_ > 0;
  if (!is_known(smoothed_at_, x) || !(is_fixed || (fill > 0.6 && fill < 1.6))) {
    smooth(x, fixed_width_, is_fixed ? 0 : Index(wanted));
  }
  // If all losses tie, a wide band turns the model into mean-variance, which leads away.
  is_riskless_ = !is_fixed && smoothed_.width <= 1e-9 * tail_.scale();
  if (is_riskless_) smooth(x, tail_.scale(), 0);

  const Index band = Index(smoothed_.band.size());
  const Index step = is_fixed ? 1 : std::max<Index>(band / Index(2 * wanted), 1);
  band_.resize(block_count(band, step));
  curvatures_.resize(band_.size());
  for (Index k = 0; k < curvatures_.size(); ++k) {
    band_[k] = smoothed_.band[k * step];
    curvatures_[k] = smoothed_.curvatures[k * step] * double(step);
  }
  band_ = original(std::move(band_));
  center_ = x;
  center_width_ = smoothed_.width;
  gradient_ =
      -tail_.scenarios_->weighted_sum(listed(original(smoothed_.rows)), smoothed_.weights.data());
  if (tail_.hurdle_)
    mass_ = std::accumulate(smoothed_.weights.begin(), smoothed_.weights.end(), 0.0);

  // The CVaR is about midway between the smoothed value and the tangent's. A cap on the smoothed
  // value itself would be much too tight when the band is wide.
  bias_ = is_fixed ? 0 : 0.5 * (smoothed_.value - tail_.value_of_slope(x, gradient_, mass_));
  center_value_ = smoothed_.value - bias_;
}

// The threshold follows the band's mean, which so has no curvature. A hurdle does not follow it.
void TailModel::find_hessian() {
  const Scenarios& scenarios = *tail_.scenarios_;
  const Index size = Index(band_.size());
  const double total = curvatures_.sum();
  if (are_few_links(size, free_.size())) {
    RowMatrix root(size, free_.size());
    scenarios.gather(listed(band_), free_, 1, root);
    if (!tail_.hurdle_ && total > 0) {
      root.rowwise() -= transposed_product(root, curvatures_ / total).transpose();
    }
    scale_rows_and_columns(root, curvatures_.cwiseSqrt(), Vector::Ones(free_.size()));
    hessian_ = Curvature::of_root(std::move(root));
    return;
  }
  hessian_ = {scenarios.scatter_matrix(listed(band_), curvatures_, free_), {}, {}};
  if (tail_.hurdle_ && total > 0) {
    const Vector sum = scenarios.fresh_sum(listed(band_), curvatures_.data());
    hessian_.add_square(gathered(sum, free_) / std::sqrt(total));
  }
}

Vector TailModel::bent(const Vector& x) const {
  Vector image = Vector::Zero(free_.size());
  hessian_.add_product(gathered(x, free_), image);
  return image;
}

void TailModel::lower(Program& program, Row& row, double weight) {
  free_ = program.free;
  find_hessian();
  if (fixed_width_ == 0 && tail_.is_dense(center_) && !band_.empty()) {
    restrain(program.is_objective(row) && std::exchange(tail_.is_far, false));
  }
  // CVaR has no curvature along x itself, nor between twins. A little keeps steps finite.
  Vector ridge = (fixed_width_ > 0 ? 1e-10 : 1e-3) * hessian_.whole_diagonal(free_.size());
  ridge += 1e-5 * tail_.unit() * gathered(tail_.units_, free_).cwiseAbs2().cwiseInverse();
  if (hessian_.dense.size() > 0) {
    hessian_.dense.diagonal() += ridge;
  } else {
    hessian_.diagonal = std::move(ridge);
  }
  row.add(weight, gradient_, center_value_ - gradient_.dot(center_));
  if (!program.is_objective(row)) return lower_to_cone(program, row, weight);
  program.curvature.add(hessian_, weight);
  const Vector pull = bent(center_);
  for (Index k = 0; k < free_.size(); ++k) row.slope[free_[k]] -= weight * pull[k];
}

Vector TailModel::centered_gradient() const {
  return gradient_ + mass_ * tail_.scenarios_->rough_mean();
}

// The inverse of a scatter matrix of few rows is too large, so Newton's steps would overshoot. From
// far away they do so on any norm, unless they also get the curvature of its square.
void TailModel::restrain(bool is_far) {
  const double crowding =
      std::min(1.2 * double(tail_.freedom(center_)) / double(band_.size()), 0.3);
  hessian_.dense /= (1 - crowding) * (1 - crowding);
  hessian_.factors /= 1 - crowding;
  const Vector slope = centered_gradient(), own = gathered(slope, free_);
  const double size = slope.dot(center_ - tail_.origin_);
  if (is_far && size > 0) hessian_.add_square(own / std::sqrt(size));
}

// Adds the curvature as that of a norm, which has the same expansion at the centre. For elliptical
// returns the CVaR is a mean plus a norm, so this model holds far from the centre too.
void TailModel::lower_to_cone(Program& program, Row& row, double weight) const {
  const Vector slope = centered_gradient();
  double size = std::max(slope.dot(center_ - tail_.origin_), center_width_);
  if (!(size > 0)) size = tail_.unit();
  Epigraph cone;
  RowMatrix root;
  if (hessian_.dense.size() == 0) {
    root = std::sqrt(size) * hessian_.factors;
    cone.own = program.columns();
    cone.diagonal = (size * hessian_.diagonal).cwiseSqrt();
  } else if (Matrix factor = size * hessian_.dense; cholesky(factor)) {
    root = factor.transpose().triangularView<Eigen::Upper>();
  } else {
    // The ridge leaves the matrix definite, unless rounding swamps it.
    root = semidefinite_root(size * hessian_.dense).root;
  }
  cone.shape = Shape::kNorm;
  cone.columns = program.columns();
  cone.A.resize(root.rows() + 1, free_.size());
  cone.A.row(0) = gathered(slope, free_).transpose();
  if (root.size() > 0) cone.A.bottomRows(root.rows()) = root;
  cone.b.resize(cone.A.rows() + cone.own.size());
  cone.b = -cone.times(gathered(center_, free_));
  cone.b[0] += size;
  row.constant -= weight * cone.b[0];
  for (const Index j : free_) row.slope[j] -= weight * slope[j];
  program.add_epigraph(std::move(cone), tail_.unit(), row, weight);
}

double TailModel::movement(const Vector& x) const {
  if (hessian_.empty() || band_.empty()) return kInfinity;
  const Vector move = x - center_;
  const double spread = std::max(gathered(move, free_).dot(bent(move)), 0.0);
  double width = center_width_;
  if (fixed_width_ == 0 && tail_.is_dense(center_)) {
    const double reach = centered_gradient().dot(center_ - tail_.origin_) / mass_;
    if (reach > 0) width = std::min(width, kWidestYardstick * reach);
  }
  return std::sqrt(spread / curvatures_.sum()) / width;
}

}  // namespace seawall
